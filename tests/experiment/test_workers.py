import builtins
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from filelock import FileLock

from simdm_exp.study import collect


def test_the_workers_folder_is_deleted_only_when_no_lock_in_it_is_held(monkeypatch):
    """Windows refuses to delete an open file. Here the locks are tried just before."""
    freed, cleanup = [], TemporaryDirectory.cleanup

    def take_a_seat(task, meeting, *_):  # in a worker, for as long as that lives
        seat = FileLock(meeting / f"{task.name}.lock", thread_local=False)
        seat.acquire()
        setattr(builtins, task.name, seat)
        return seat.lock_file

    def cleanup_as_on_windows(folder):
        for file in seats:
            with FileLock(file, timeout=0):
                freed.append(file)
        cleanup(folder)

    monkeypatch.setattr(collect, "_attempt_as_worker", take_a_seat)
    monkeypatch.setattr(TemporaryDirectory, "cleanup", cleanup_as_on_windows)
    config = SimpleNamespace(device="cpu")
    tasks = [SimpleNamespace(name=f"seat{index}", config=config) for index in range(2)]
    for _ in range(2):  # new workers can follow those that were ended
        seats = []
        seats.extend(collect._side_by_side(tasks, 2))
    assert len(freed) == 4
