import pytest
import yaml

from simdm_exp.commands import tables
from simdm_exp.errors import UserError
from simdm_exp.study import presets
from simdm_exp.study.configs import configure
from simdm_exp.study.presets import load_table

PROFILE = """
paper_models: false
datasets:
  cifar10: {folder: cifar10/test, blocks: [{model: compact, dataset.limit: 3}, {dataset.size: 16}]}
tables:
  cifar10_cubic:
    - {rows: {SIM-DMIS: {method.nfe: 7}, SIM-DMS: null, OneShot: null}}
    - {dataset.limit: 9, m: [1000], only: [oneshot, sim_amp]}
"""


@pytest.fixture
def load(monkeypatch):
    read = presets._read
    monkeypatch.setattr(
        presets, "_read", lambda g, name: yaml.safe_load(PROFILE) if name == "my" else read(g, name)
    )
    return lambda table, **changes: load_table(table, "my", changes)


def labels(table):
    return {block.name: [job.label for job in block.jobs] for block in table.blocks}


def test_a_profile_chooses_a_tables_images_and_rows(load):
    table = load("cifar10_cubic")
    assert labels(table) == {
        "32x32, m=500": ["SIM-DMIS", "One call", "SIM-AMP (ours)"],
        "32x32, m=1000, first 3": ["SIM-DMIS", "One call", "SIM-AMP (ours)"],
        "32x32, m=1000, first 9": ["OneShot", "SIM-AMP (ours)"],
    }
    assert table.jobs[0].settings["method.nfe"] == 7
    assert {job.settings["model"] for job in table.jobs} == {"compact"}
    assert [block.published_as for block in table.blocks] == ["500", "1000", "1000"]


def test_other_tables_keep_the_usual_images(load):
    assert list(labels(load("constants"))) == ["32x32", "16x16"]


def test_one_limit_for_all_joins_the_blocks(load):
    joined = labels(load("cifar10_cubic", **{"dataset.limit": "2"}))
    assert joined["32x32, m=1000"] == ["SIM-DMIS", "One call", "SIM-AMP (ours)", "OneShot"]


def test_a_table_on_a_data_set_that_the_profile_lacks(load):
    with pytest.raises(UserError, match="ffhq_cubic is on ffhq, and profile=my has only cifar10"):
        load("ffhq_cubic")


def test_cpu_ddpm_is_the_papers_cifar10_tables_with_its_checkpoint(data):
    command = tables._understand(["experiment=all", "profile=cpu_ddpm", f"data={data}"])
    assert [table.name for table in command.tables] == [
        "cifar10_one_bit",
        "cifar10_cubic",
        "cifar10_constants",
        "sim_dms_ablation",
        "sim_dmis_ablation",
    ]
    models = {configure(job).model.name for table in command.tables for job in table.jobs}
    assert models == {"ddpm_cifar10"}
