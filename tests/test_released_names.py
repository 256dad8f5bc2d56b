"""Programs, configuration files and records of earlier releases keep working."""

import copy
import csv
import re
import warnings
from functools import reduce
from importlib import import_module

import numpy as np
import pytest
import torch

from simdm_exp.experiment.budget import Demand
from simdm_exp.methods.base import Work
from simdm_exp.methods.ours.rank_likelihood import Message
from simdm_exp.moved import MOVED, RETIRED
from simdm_exp.report.summary import headline
from simdm_exp.study.archive import Archive
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import Job
from tests.released import describe
from tests.support import ROOT

RELEASED = ROOT / "tests/released"


def takes_every_call(old, new):
    """Whether arguments that fitted the parameters `old` reach the same ones of `new`."""

    def name(parameter):
        return parameter.strip("/:=")

    def positional(parameters):
        return [name(p) for p in parameters if p[0] not in ":*"]

    was, now = ({name(p): p for p in parameters} for parameters in (old, new))
    stars = [{p.count("*") for p in parameters} for parameters in (old, new)]
    spelled_out = {2} if any(p[0] == ":" for p in new) else set()  # in place of **options
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and stars[0] - {0} <= stars[1] | spelled_out
        and all(
            (key in now and now[key][0] != "/") or 2 in stars[1]
            for key, p in was.items()
            if p[0] not in "/*"
        )
        and all(
            p[0] == "*" or p.endswith("=") or not was.get(key, "=").endswith("=")
            for key, p in now.items()
        )
    )


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("a,b=", "a,b=,c=,:d=", True),
        ("a,:b", "a,b=", True),
        ("a,**more", "a,:b=", True),
        ("a,b", "b,a", False),
        ("a,b", "a,c", False),
        ("a,b=", "a,b", False),
        ("a,b=", "a,:b=", False),
        ("a", "a,b", False),
        (":a=,:b=", ":a=", False),
        ("a,*more", "a", False),
    ],
)
def test_what_counts_as_a_kept_signature(old, new, kept):
    assert takes_every_call(old.split(","), new.split(",")) == kept


def fault(module, entry):
    name, arguments, length = re.fullmatch(r"([\w.]+)(?:\((.*)\)|\[(\d+)\])?", entry).groups()
    try:
        thing = reduce(getattr, name.split("."), import_module(f"simdm_exp.{module}"))
    except (ImportError, AttributeError):
        return "is gone"
    if length and describe.unpacked(thing) != int(length):
        return "unpacks differently"
    if arguments is not None:
        now = describe.parameters(thing)
        if not takes_every_call(list(filter(None, arguments.split(","))), now):
            return f"now takes ({','.join(now)})"
    return None


@pytest.mark.filterwarnings("ignore:simdm keeps:DeprecationWarning")
def test_every_released_name_keeps_its_signature():
    released = describe.read()
    faults = [f"{m} {entry} {why}" for m, entry in released if (why := fault(m, entry))]
    assert len(released) > 1400
    assert not faults, "See simdm_exp/_compat/__init__.py.\n" + "\n".join(faults)


def test_a_demand_unpacks_as_three_sizes_and_still_takes_its_work():
    demand = Demand(1, 2, 3, Work(4, 5))
    assert (*demand, demand.work) == (1, 2, 3, (4, 5))
    assert copy.copy(demand._replace(fixed=0)) == Demand(1, 0, 3, Work(4, 5))


def test_renamed_fields_and_arguments_answer_to_their_released_names():
    with pytest.deprecated_call():
        message = Message(g=1, t_g=2, evidence=3)._replace(g=4)
    with pytest.deprecated_call(match="Message.t_g .* Use tau_s"):
        assert (message.t_g, message) == (2, Message(s_hat=4, tau_s=2, evidence=3))


def test_every_retired_name_warns_its_caller():
    for module, entries in RETIRED.items():
        for name in (name for name, entry in entries.items() if isinstance(entry, str)):
            owner, _, member = name.rpartition(".")
            holder = getattr(import_module(module), owner) if owner else import_module(module)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                getattr(holder, member)
            said = [(w.category, w.filename) for w in caught if name in str(w.message)]
            assert said == [(DeprecationWarning, __file__)], f"{module}.{name}"


@pytest.mark.filterwarnings("ignore:simdm keeps:DeprecationWarning")
def test_every_released_function_and_class_imports_from_its_released_module():
    lines = [line.split() for line in (RELEASED / "names.txt").read_text().splitlines()[1:]]
    missing = [
        f"{module}.{name}"
        for module, *names in lines
        for name in names
        if not callable(getattr(import_module(f"simdm_exp.{module}"), name, None))
    ]
    assert missing == []
    assert MOVED.keys() <= {f"simdm_exp.{module}" for module, *_ in (*lines, *describe.read())}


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
    settings |= {"measurement": "cubic", "measurement.m": 1000, "method.fit_link": False}
    assert archive.matching(Job("", "", settings | {"method.relay": False}, "")) == [record]
    assert archive.matching(Job("", "", settings, "")) == []


@pytest.mark.filterwarnings("ignore:simdm keeps:DeprecationWarning")
def test_a_program_in_the_released_terms_of_sim_pnp_still_runs():
    from simdm_exp.methods.ours.pnp.cells import Cells
    from simdm_exp.methods.ours.pnp.doubt import gaussian_doubt

    from simdm_exp.methods.ours.pnp.calibration import from_cells
    from simdm_exp.methods.ours.pnp.model import ReadingModel
    from simdm_exp.recovery.task import Task

    matrix = np.eye(256)[::2]
    task = Task(matrix, np.arange(128.0), (16, 16), {"device": "cpu"})
    model = ReadingModel(task.acquisition.physical, task.acquisition.shape)
    t = task.acquisition.y / 128
    found = from_cells(model, cells=Cells(t, t, torch.full_like(t, 1e-4)), offset=0)
    (fit,) = found.fits
    fit.weigh(cells=found.cells.of(0), directions=t[:0])
    fit.settle(moves=t.new_ones(1))
    assert fit.p.shape == fit.c.shape == model.flat.shape == model.natural.diagonal.shape
    unseen, *others = doubt = gaussian_doubt(fit)
    assert (doubt.unseen, len(others), doubt.coherent) == (unseen, 3, True)
    assert found._replace(slack=2).offset_variance == 2
