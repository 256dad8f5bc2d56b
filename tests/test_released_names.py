"""Programs, configuration files and records of earlier releases keep working."""

import csv
from importlib import import_module

import pytest

from simdm_exp.moved import MOVED
from simdm_exp.report.summary import headline
from simdm_exp.study.archive import Archive
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import Job
from tests.support import ROOT

RELEASED = ROOT / "tests/released"


def test_every_released_function_and_class_imports_from_its_released_module():
    lines = [line.split() for line in (RELEASED / "names.txt").read_text().splitlines()[1:]]
    missing = [
        f"{module}.{name}"
        for module, *names in lines
        for name in names
        if not callable(getattr(import_module(f"simdm_exp.{module}"), name, None))
    ]
    assert missing == []
    assert MOVED.keys() <= {f"simdm_exp.{module}" for module, *_ in lines}


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_same_under_its_old_name(old):
    assert import_module(old) is import_module(MOVED[old])


def test_an_old_target_resumes_the_same_run(quick_run):
    old = quick_run("method._target_=simdm_exp.methods.sim.SimDms")
    assert old.folder == quick_run().folder


def test_a_record_of_the_first_release_opens_whole_and_counts_for_its_weights():
    archive = Archive(RELEASED / "records", Inputs())
    (record,) = archive.records
    with (archive.folder / record.name / "metrics.csv").open() as file:
        psnr = [float(row["psnr"]) for row in csv.DictReader(file)]
    assert len(psnr) == len(record.pixels) == 10
    assert headline(record.summary)["psnr"] == pytest.approx(sum(psnr) / 10)

    settings = {"dataset": "ffhq", "dataset.limit": 10, "measurement": "one_bit"}
    job = Job("", "", settings | {"method": "sim_amp", "model": "compact_v1"}, "ffhq")
    assert archive.matching(job) == [record]


def test_a_record_of_a_large_prior_counts_as_one_without_the_relay():
    archive = Archive(RELEASED / "checkpoint_records", Inputs())
    (record,) = archive.records
    assert headline(record.summary)["psnr"] == pytest.approx(24.48, abs=0.005)
    settings = {"dataset": "cifar10", "dataset.limit": 6, "method": "sim_amp"}
    settings |= {"measurement": "cubic", "measurement.m": 1000}
    assert archive.matching(Job("", "", settings | {"method.relay": False}, "")) == [record]
    assert archive.matching(Job("", "", settings, "")) == []
