import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_recovery_example():
    names = {}
    exec(examples("your-measurements.md")[0], names)
    assert names["images"].shape == (1, 3, 32, 32)


def test_the_new_method_example(quick_run, tmp_path, monkeypatch):
    (tmp_path / "my_package.py").write_text(examples("architecture.md")[0])
    monkeypatch.syspath_prepend(tmp_path)
    summary = quick_run("method=back_projection", "method._target_=my_package.OneStep").summary
    assert summary["nfe"] == 1
    assert summary["psnr"]["mean"] > 16
