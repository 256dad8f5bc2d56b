"""Long runs: streamed files, resuming, workers, and what is said beforehand."""

import json
import logging
import os
import socket
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import tifffile
from joblib import Parallel, delayed, parallel_config

import simdm_exp
from simdm_exp import hardware, workers
from simdm_exp._compat.jobs import write_batches
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.recovery import figures, output
from simdm_exp.recovery._log_relay import LogRelay, captured_logs
from simdm_exp.recovery.jobs import forecast, identity, progress, spools
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.jobs.sharing import WorkerPool
from simdm_exp.recovery.jobs.store import PIECES, Store, discard_pieces
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.task import Task
from tests.recovery.commands import run_recover
from tests.support import ROOT, load_images
from tests.test_docs import examples

A = np.random.default_rng(0).standard_normal((600, 256))  # above 1 MB, which joblib maps
Y = np.tanh(load_images(DEMO, (1, 16, 16)).flatten(1).numpy() @ A.T / 10)
SMALL = {"batch_size": 1, "method": {"name": "sim_amp", "nfe": 3}}
COMMAND = ["matrix=A.npy", "y=y.npy", "shape=16x16", "batch_size=1", "method.nfe=3"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("y.npy", Y)


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a small run's time."""
    for figure in ("links", "report"):
        monkeypatch.setattr(figures.Gallery, figure, lambda _: None)
    monkeypatch.setattr(output, "save_figure", lambda _, path: path.touch())


@pytest.fixture
def solves(monkeypatch):
    """Notes the pieces that are solved, and fails at `fatal`."""
    solve, seen = Task.solve, SimpleNamespace(pieces=[], fatal=None)

    def noted(task, piece, *more):
        if piece == seen.fatal:
            raise UserError("This one is damaged.")
        seen.pieces.append(piece)
        return solve(task, piece, *more)

    monkeypatch.setattr(Task, "solve", noted)
    return seen


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in Path(folder).rglob("*")}


def made_up(seed, shape=(1, 16, 16), **fields):
    rng = np.random.default_rng(seed)
    values, z = rng.normal(0.5, 1, (1, *shape)).astype("f4"), rng.standard_normal((1, 50))
    return Recovery(values.clip(0, 1), rng.uniform(1, 80, 1), z, z**3, values=values, **fields)


@pytest.mark.parametrize(("channels", "big"), [(1, False), (3, False), (3, True)])
def test_the_files_hold_every_batch(tmp_path, monkeypatch, no_figures, channels, big):
    monkeypatch.setattr(spools, "LARGEST_CLASSIC_TIFF", 1000 if big else 2**32)
    sensor = np.array([{"axis": np.float32(2.5), "link": 'a "März"\n\ncurve'}])
    batches = [made_up(seed, (channels, 16, 20), sensor=sensor) for seed in range(4)]
    write_batches(batches, tmp_path)
    whole = Recovery.joined(batches)
    np.testing.assert_array_equal(np.load(tmp_path / "images.npy"), whole.images)
    with tifffile.TiffFile(tmp_path / "values.tif") as tiff:
        assert (tiff.is_bigtiff, tiff.imagej_metadata["slices"]) == (big, 4)
        assert (len(tiff.pages), tiff.asarray().dtype) == (4 * channels, np.float32)
        np.testing.assert_array_equal(tiff.asarray(), whole.values.squeeze())
    entries = json.loads((tmp_path / "diagnostics.json").read_bytes())["images"]
    assert [entry["image"] for entry in entries] == [f"000{index}.png" for index in range(4)]
    assert entries[3]["sensor"] == sensor[0]


def test_memory_does_not_grow_with_the_pictures(tmp_path, no_figures):
    def peak(count):
        tracemalloc.start()
        write_batches((made_up(seed, (1, 128, 128)) for seed in range(count)), tmp_path)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(80) - peak(20) < 5 * 128 * 128 * 4  # holding them would take 120 such pictures


def test_the_report_shows_the_best_and_the_worst_of_a_stream():
    gallery, batches = figures.Gallery(), [made_up(seed) for seed in range(30)]
    for batch in batches:
        gallery.add(batch)
    shown = [int(part.get_suptitle()[:4]) for part in gallery.report().subfigs]
    errors = Recovery.joined(batches).detail_error
    assert len(shown) == figures.MOST_REPORTED
    assert {errors.argmin(), errors.argmax()} < set(shown)


@pytest.mark.parametrize("frame", [(50,), (5, 10), (3, 1100, 40)])
def test_the_report_keeps_a_spike_in_the_residual(frame):
    residual = np.random.default_rng(0).standard_normal((1, *frame))
    residual.flat[[3, 37]] = np.nan, -50
    recovery = made_up(0, residual=residual, plain=np.zeros((1, 1, 16, 16), np.float32))
    panels = {
        axes.get_title(): axes for axes in figures.Gallery().add(recovery).report().subfigs[0].axes
    }
    drawn = panels["Residual"]
    shown = drawn.images[0].get_array() if drawn.images else drawn.collections[0].get_offsets()
    assert shown.min() == -50
    assert "Plain reconstruction" in panels


def test_a_run_goes_on_after_an_error_and_ends_as_an_unbroken_one(
    files, no_figures, solves, capsys
):
    run_recover(*COMMAND, "output_dir=unbroken")
    solves.fatal = 2
    with pytest.raises(SystemExit, match="1"):
        run_recover(*COMMAND, "output_dir=OUT")
    assert len(np.load("OUT/images.npy")) == len(tifffile.imread("OUT/values.tif")) == 2
    solves.pieces, solves.fatal = [], None
    run_recover(*COMMAND, "output_dir=OUT", "workers=1")
    assert solves.pieces == [2, 3]
    assert capsys.readouterr().err.count("Resuming: 2 of 4 batches") == 1
    assert contents("OUT") == contents("unbroken")


def test_other_readings_under_the_same_name_start_afresh(files, no_figures, solves, capsys):
    solves.fatal = 1
    with pytest.raises(SystemExit, match="1"):
        run_recover(*COMMAND)
    np.save("y.npy", Y[::-1])
    solves.pieces, solves.fatal = [], None
    run_recover(*COMMAND)
    assert solves.pieces == [0, 1, 2, 3]
    assert "Starting afresh" in capsys.readouterr().err


def test_the_fingerprint_follows_all_that_decides_a_result(files, monkeypatch):
    out = Path("patterns/OUT")
    out.mkdir(parents=True)
    job = Request(A, Y, (16, 16), SMALL).open()

    def fingerprint(**options):
        return identity.fingerprint(Request("patterns", "y.npy", (16, 16), options), job, out)

    seen = [fingerprint()]
    for ignored in (out / "images.npy", Path("patterns/run.log")):
        ignored.write_text("not an input")
    assert fingerprint(workers=3) == seen[0]
    seen += [fingerprint(seed=1), fingerprint(method={"name": "auto", "nfe": 4})]
    for level in (1, 2):
        np.save("dark.npy", level)
        seen.append(fingerprint(dark="dark.npy"))
        np.save("patterns/0.npy", level)
        seen.append(fingerprint())
    job.prior.fingerprint = "other weights"
    seen.append(fingerprint())
    for title in ("mine", "mine, edited"):
        exec(
            f"class Mine(Ours):\n def title(self): return {title!r}",
            own := {"Ours": SimAmp, "__name__": "my_methods"},
        )
        job.method = own["Mine"]()
        seen.append(fingerprint())
    job.indirect_inputs = lambda: ["a linked file"]
    seen.append(fingerprint())
    monkeypatch.setattr(identity, "code_digest", lambda: "other code")
    seen.append(fingerprint())
    assert len(set(seen)) == len(seen)


def test_the_store_keeps_plain_arrays_and_distrusts_a_damaged_piece(tmp_path):
    store, piece = Store(tmp_path, 64 * "a"), made_up(0, sensor=np.array([{"lag": 0.2}]))
    for number in range(3):
        store.save(number, piece)
    np.testing.assert_equal(vars(store.load(0)), vars(piece))
    _, cut, changed = sorted((tmp_path / PIECES).iterdir())
    cut.write_bytes(cut.read_bytes()[:-100])
    changed.write_bytes(changed.read_bytes().replace(piece.z.tobytes(), (-piece.z).tobytes()))
    assert Store(tmp_path, 64 * "a").finished == {0}
    assert Store(tmp_path, 64 * "b").finished == set()
    (tmp_path / PIECES / "mine.piece").touch()
    discard_pieces(tmp_path)
    assert [file.name for file in (tmp_path / PIECES).iterdir()] == ["mine.piece"]


# The command, which halts for good as it saves the third piece.
HALTING = """
import time
from simdm_exp.commands.recover import main
from simdm_exp.files import atomic
from simdm_exp.recovery.jobs.store import Store

def save_or_halt(store, piece, recovery, save=Store.save):
    if piece == 2:
        with atomic(store.folder / "third.piece") as half:
            half.touch()
            print(flush=True)
            time.sleep(600)
    save(store, piece, recovery)

Store.save = save_or_halt
main()
"""


def test_a_killed_run_leaves_no_worker_and_resumes_to_the_same_files(files, no_figures, capsys):
    arguments = [*COMMAND, "output_dir=OUT", "workers=2"]
    with subprocess.Popen(
        [sys.executable, "-c", HALTING, *arguments],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        process.stdout.readline()
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        said = process.communicate(timeout=60)[1]  # the pipe closes when the last child has ended
    assert len(children) >= 2, said
    assert said.count("method=auto chose") == said.count("2 workers share 4 batches") == 1

    run_recover(*COMMAND, "output_dir=OUT")
    assert "Resuming: 2 of 4" in capsys.readouterr().err
    run_recover(*COMMAND, "output_dir=unbroken")
    assert contents("OUT").keys() == contents("unbroken").keys()
    np.testing.assert_allclose(np.load("OUT/images.npy"), np.load("unbroken/images.npy"), atol=2e-3)


def test_a_dead_worker_gets_one_line():
    with (
        pytest.raises(UserError, match=r"A worker was killed.*fewer workers"),
        workers.side_by_side(2),
        workers.reporting_deaths(),
    ):
        Parallel(2)(delayed(os._exit)(1) for _ in range(2))


def test_what_workers_say_is_said_once(caplog):
    voices = LogRelay()
    with warnings.catch_warnings(record=True, action="always") as shown:
        for piece in range(3):
            with captured_logs() as heard:
                logging.getLogger("simdm_exp.any").warning("in every piece")
                logging.getLogger("simdm_exp.any").warning("in piece %d", piece)
                warnings.warn("overflow", RuntimeWarning, stacklevel=1)
            voices.repeat(heard)
    assert caplog.messages == ["in every piece", "in piece 0", "in piece 1", "in piece 2"]
    assert [each.category for each in shown] == [RuntimeWarning]


def test_the_callers_own_backend_is_used(solves):
    expected = simdm_exp.recover(A, Y, (16, 16), **SMALL)
    with parallel_config("threading", n_jobs=3):
        assert WorkerPool.of(Request(A, Y, None, {}), 4) == (3, False)
        assert WorkerPool.of(Request(A, Y, None, {"workers": 1}), 4).size == 1
        np.testing.assert_array_equal(simdm_exp.recover(A, Y, (16, 16), **SMALL), expected)
    assert len(solves.pieces) == 8  # all in this process


class Deadly:
    """Ends the worker that reads it, as running out of memory would."""

    def __array__(self, *_, **__):
        return Y if os.getpid() == self.owner else os._exit(1)

    def __init__(self):
        self.owner = os.getpid()


def test_a_dask_cluster_does_the_work(files, no_figures, solves):
    import dask
    from distributed import LocalCluster

    exec(examples("long-runs.md")[0], manual := {})
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, processes=True, **on_loopback) as cluster,
    ):
        run_recover(*COMMAND, f"cluster={cluster.scheduler_address}", "output_dir=OUT")
        images = manual["recover_on"](cluster.scheduler_address, A, Y)
        with pytest.raises(UserError, match="The cluster gave up a piece"):
            manual["recover_on"](cluster.scheduler_address, A, Deadly())
    assert solves.pieces == []
    for result, options in ((images, {"batch_size": 1}), (np.load("OUT/images.npy"), SMALL)):
        np.testing.assert_allclose(result, simdm_exp.recover(A, Y, (16, 16), **options), atol=2e-3)


def test_a_cluster_that_does_not_answer_gets_one_line(files, capsys):
    import dask

    with socket.socket() as mute, dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        mute.bind(("127.0.0.1", 0))
        with pytest.raises(SystemExit, match="1"):
            run_recover(*COMMAND, f"cluster=tcp://127.0.0.1:{mute.getsockname()[1]}")
    (line,) = capsys.readouterr().err.splitlines()
    assert "No dask scheduler answers" in line


@pytest.mark.parametrize(
    ("free", "options", "remedy"),
    [(10**6, {"batch_size": 4}, "Lower batch_size"), (11 * 10**8, {"workers": 4}, "workers=2")],
)
def test_what_cannot_fit_is_refused_before_any_work(monkeypatch, solves, free, options, remedy):
    monkeypatch.setattr(hardware, "free_memory", lambda _: free)
    with pytest.raises(UserError, match=remedy):
        simdm_exp.recover(A, Y, (16, 16), **SMALL | options)
    assert solves.pieces == []


def test_the_estimate_adds_up_the_planned_work(monkeypatch):
    monkeypatch.setattr(forecast, "SMALL_JOB", 0)
    monkeypatch.setattr(forecast, "_timed", lambda action, _: 2.0 + 0 * len(action()))
    task = Request(A, Y, (16, 16), SMALL).open()
    passes, products = task.method.planned_work((1, 16, 16), len(A))
    assert forecast.seconds_for(task, 3, WorkerPool(1, True)) == 3 * (2 * passes + products)


def test_vectors_that_share_a_sensor_are_calibrated_once_in_the_estimate(monkeypatch):
    monkeypatch.setattr(forecast, "SMALL_JOB", 0)
    monkeypatch.setattr(forecast, "_timed", lambda *_: 1.0)

    def seconds(vectors, **options):
        task = Request(A, Y[:vectors], (16, 16), {"method": "sim_pnp", **options}).open()
        return forecast.seconds_for(task, task.pieces, WorkerPool(1, True))

    spared = seconds(3) - seconds(3, same_sensor=True)
    of_a_product = 0.5 + 1  # half of a product with A and its transpose, and a DCT
    assert spared == pytest.approx(2 * 2 * forecast.CALIBRATION_PRODUCTS * of_a_product)
    assert seconds(1) == seconds(1, same_sensor=True)


def test_a_log_gets_the_estimate_and_a_few_lines_of_progress(monkeypatch, caplog):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    job = SimpleNamespace(pieces=200, noun="slice", nouns="slices")
    with caplog.at_level("INFO", "simdm_exp"):
        shown = progress.Progress(job, 100, 1800, 1)
        for _ in range(100):
            clock.now += 30
            shown.advance()
    assert caplog.messages[:3] == [
        "100 slices to solve, in roughly 30 min.",
        "101 of 200 slices done, about 50 min left.",
        "106 of 200 slices done, about 47 min left.",
    ]
    assert len(caplog.messages) <= 2 + progress.LINES


def test_a_cluster_whose_workers_have_paused_stops_the_run(files, monkeypatch):
    import dask
    from distributed import Client, LocalCluster

    monkeypatch.setattr("simdm_exp.recovery.jobs.cluster.STALL_SECONDS", 1.0)
    memory = {"pause": 1e-6, "terminate": False, "spill": False, "target": False}
    with (
        dask.config.set({f"distributed.worker.memory.{key}": v for key, v in memory.items()}),
        LocalCluster(2, 1, processes=True, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
        parallel_config("dask"),
        pytest.raises(UserError, match="larger --memory-limit"),
    ):
        simdm_exp.recover(A, Y, (16, 16), batch_size=1, device="cuda")  # no GPU is needed here


def test_a_run_is_known_by_its_files_content_and_not_their_spelling(files):
    def digest(y):
        request = Request("A.npy", y, (16, 16), {})
        return identity.fingerprint(request, request.open(), Path.cwd())

    np.save("other.npy", Y[::-1])
    assert digest("y.npy") == digest("./y.npy") == digest(str(Path("y.npy").resolve()))
    assert digest("y.npy") != digest("other.npy")
