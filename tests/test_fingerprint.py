import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

from simdm_exp.fingerprint import fingerprint, in_use

# Each is hashed with two values in place of ?, as if typed into a notebook.
PROGRAMS = {
    "body": "def f(x): return ? * x",
    "default": "def f(x, gain=?): return gain * x",
    "helper": "def g(x): return ? * x\ndef f(x): return [g(v) for v in x]",
    "cached helper": "import functools\n@functools.cache\ndef g(): return ?\ndef f(): return g()",
    "global": "GAIN = {'a': [?]}\ndef f(x): return GAIN['a'][0] * x",
    "by name": "def g(): return ?\ndef f(): return globals()['g']()",
    "closure": "f = (lambda gain: lambda x: gain * x)(?)",
    "partial": "import functools\nf = functools.partial(max, ?)",
    "decorated": "import torch\n@torch.no_grad()\ndef f(x): return ? * x",
    "parent": "class A:\n  @property\n  def g(self): return ?\nclass f(A): pass",
    "field": "from simdm_exp import Method\nclass f(Method):\n  gain: int = ?",
    "bound": "class A:\n  def g(self): return self.x\na = A()\na.x = ?\nf = a.g",
    "slots": "class A:\n  __slots__ = ['x']\nf = A()\nf.x = ?",
    "weights": "import torch\nf = torch.nn.Sequential(torch.nn.PReLU(init=?))",
    "array": "import numpy as np\nW = np.zeros(5000)\nW[2500] = ?\ndef f(): return W",
    "sparse": "import scipy.sparse\nW = ? * scipy.sparse.eye(3)\ndef f(): return W",
    "recursive": "def f(n): return f(n - ?) if n in {'a', 'b'} else 0",
}


def typed(program, value):
    names = {"__name__": "__main__"}
    exec(program.replace("?", str(value)), names)
    return names["f"]


@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_an_edit_shows_and_a_comment_does_not(program):
    first = fingerprint(typed(program, 2))
    assert first == fingerprint(typed(f"# a remark\n{program}", 2))
    assert first != fingerprint(typed(program, 3))


def test_another_process_gets_the_same_hashes():
    code = "from tests.test_fingerprint import *\n"
    code += "for program in PROGRAMS.values(): print(fingerprint(typed(program, 2)))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[1], text=True
    )
    assert printed.split() == [fingerprint(typed(program, 2)) for program in PROGRAMS.values()]


@pytest.mark.parametrize("key", ["path", "url", "name", "md5", "memory_gb"])
def test_every_setting_counts(key):
    assert fingerprint(max, {"inner": {key: "a"}}) != fingerprint(max, {"inner": {key: "b"}})


def test_named_files_count_by_content(tmp_path):
    (folder := tmp_path / "weights").mkdir()
    file = folder / "w.npy"
    uses = [
        (max, {"checkpoint": str(file)}),
        (max, {"folders": [folder]}),
        (partial(np.load, file), None),
        (lambda: np.load(folder / "w.npy"), None),
    ]
    hashes = []
    for value in (1, 2, 1):
        np.save(file, value)
        hashes.append([fingerprint(*use) for use in uses])
    assert hashes[0] == hashes[2]
    assert not set(hashes[0]) & set(hashes[1])


def test_a_helper_that_is_imported_on_the_way_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    function, hashes = typed("def f():\n  from my_late_helper import g\n  return g()", 0), set()
    for value in (1, 2):
        (tmp_path / "my_late_helper.py").write_text(f"def g(): return {value}")
        hashes.add(fingerprint(function))
    assert len(hashes) == 2


def test_what_is_too_deep_to_hash_is_never_taken_for_known():
    chain = None
    for _ in range(sys.getrecursionlimit()):
        chain = [chain]
    assert fingerprint(chain) != fingerprint(chain)


def test_what_a_function_changes_itself_is_no_edit():
    state = {"calls": 0, "gain": torch.ones(1)}

    def function():
        state["calls"] += 1

    before = fingerprint(function)
    with in_use([function]):
        function()
    assert fingerprint(function) == before
    state["gain"] *= 2
    assert fingerprint(function) != before
