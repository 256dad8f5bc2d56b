"""The paper's i.i.d. Gaussian matrix, generated from a seed and held as far as memory allows.

Entry (i, j) is the Gaussian quantile of one 16-bit word of a PCG64 stream, in half precision.
The stream can be entered anywhere and every step is exact, so the matrix is the same bit for bit
whatever the block size, memory budget, thread count, device or torch version.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.hardware import GB, free_memory, require_memory
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing.operator import BlockOperator
from simdm_exp.settings import Auto, NonNegative

SAFE_SHARE = 0.55  # of free memory; the rest is for the network's activations
HOST = torch.device("cpu")
MOST_ENTRIES = 10**12  # one pass over these takes a laptop half an hour
WORDS_PER_DRAW = 4
CHUNK = 2**16  # entries converted at a time, so that the work stays in the processor's cache


@cache
def _quantiles(dtype: np.dtype) -> np.ndarray:
    return ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float16).astype(dtype)


def _fill(out: np.ndarray, seed: int, first: int) -> None:
    """Write entries first, first + 1, ... of the stream into the flat array `out`."""
    stream, table = np.random.PCG64(seed), _quantiles(out.dtype)
    draws, skip = divmod(first, WORDS_PER_DRAW)
    stream.advance(draws)
    for start in range(-skip, len(out), CHUNK):
        target = out[max(start, 0) : start + CHUNK]
        words = stream.random_raw(CHUNK // WORDS_PER_DRAW).view(np.uint16)[max(-start, 0) :]
        table.take(words[: len(target)], out=target, mode="wrap")


class GaussianOperator(BlockOperator):
    iid = True

    def __init__(
        self,
        m: int,
        n: int,
        seed: int,
        device: torch.device,
        memory_gb: NonNegative | Auto = "auto",
    ) -> None:
        if m * n > MOST_ENTRIES:
            raise UserError(
                f"A would have {m * n:.1e} entries, over the limit of {MOST_ENTRIES:.0e}. "
                "Lower dataset.size or measurement.m, or use operator=structured."
            )
        super().__init__(m, n, device)
        self.seed = derive_seed(seed, "matrix")
        free = free_memory(device)
        budget = SAFE_SHARE * free if memory_gb == "auto" else float(memory_gb) * GB
        # Both types hold the same values; single precision spares a conversion in every product.
        dtype = torch.float32 if 4 * m * n <= min(budget, free / 4) else torch.float16
        blocks_held = int(budget // (dtype.itemsize * n * self.block_rows))
        held = m if dtype.itemsize * m * n <= budget else blocks_held * self.block_rows
        needed = (dtype.itemsize * held + 12 * self.block_rows) * n
        require_memory(needed, device, "Holding that much of A", "Lower operator.memory_gb.")
        self.held = torch.empty(held, n, dtype=dtype, device=device)
        self._ready = 0
        self._scratch = torch.empty(self.block_rows if held < m else 0, n)
        # Copying rows to a GPU is quicker than generating them, so the host holds the next ones.
        spare = SAFE_SHARE * free_memory(HOST) if device.type != "cpu" and budget else 0
        self.on_host = torch.empty(min(m - held, int(spare // (2 * n))), n, dtype=torch.float16)
        self._ready_on_host = 0

    def rows(self, start: int, stop: int) -> Tensor:
        first = len(self.held)
        if first <= start and stop <= first + len(self.on_host):
            if stop - first > self._ready_on_host:
                missing = self.on_host[self._ready_on_host : stop - first]
                self._generate(missing, first + self._ready_on_host)
                self._ready_on_host = stop - first
            return self.on_host[start - first : stop - first].to(self.device)
        if stop > len(self.held):
            fits = stop - start <= len(self._scratch)
            block = self._scratch[: stop - start] if fits else torch.empty(stop - start, self.n)
            return self._generate(block, start).to(self.device)
        if stop > self._ready:
            missing = self.held[self._ready : stop]
            staged = missing if missing.is_cpu else torch.empty_like(missing, device="cpu")
            missing.copy_(self._generate(staged, self._ready))
            self._ready = stop
        return self.held[start:stop]

    def _generate(self, block: Tensor, first_row: int) -> Tensor:
        flat = block.numpy().reshape(-1)
        share = max(CHUNK, -(-len(flat) // torch.get_num_threads()))

        def fill(start: int) -> None:
            _fill(flat[start : start + share], self.seed, first_row * self.n + start)

        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            list(pool.map(fill, range(0, len(flat), share)))
        return block
