"""Reading a large text file, against numpy.loadtxt."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.tools import Inputs, in_new_process, peak_gigabytes
from simdm_exp.data.arrays import read_array
from simdm_exp.hardware import GB

ROWS, COLUMNS, ROUNDS = 2560, 3072, 3  # 200 MB in numpy.savetxt's format


def text_against_loadtxt(inputs: Inputs) -> str:
    with TemporaryDirectory() as folder:
        file = Path(folder) / "A.csv"
        np.savetxt(file, np.random.default_rng(0).standard_normal((ROWS, COLUMNS)), delimiter=",")
        megabytes = file.stat().st_size / 1e6
        readers = partial(read_array, file, "A"), partial(np.loadtxt, file, delimiter=",")
        # In turns, so that a drift in speed hits both.
        rounds = [[in_new_process(_cost, reader) for reader in readers] for _ in range(ROUNDS)]
    (ours, our_memory), (peer, peer_memory) = np.median(rounds, axis=0)
    return (
        f"a {megabytes:.0f} MB text matrix: {megabytes / ours:.0f} MB/s, {peer / ours:.2f} times "
        f"numpy.loadtxt's {megabytes / peer:.0f} MB/s; peak memory {our_memory:.1f} times the "
        f"array's, and {peer_memory:.1f} times for numpy.loadtxt"
    )


def _cost(read: Callable[[], np.ndarray]) -> tuple[float, float]:
    """Processor seconds, and the growth of the peak memory in units of the array."""
    before, start = peak_gigabytes(), time.process_time()
    array = read()
    return time.process_time() - start, (peak_gigabytes() - before) * GB / array.nbytes
