"""`python run.py experiment=NAME`, which `make tables` and `make report` call.

experiment  a preset of conf/experiment/, several with commas, `theory`, or `all`
profile     cpu, cpu_ddpm or paper; paper where a GPU works
data        a folder with any of cifar10/test, ffhq and imagenet, used in place of downloads
methods     run only these, with commas
add         more rows, with commas: each a method, package.module.name or file.py:name, with
            LABEL= before it if its title will not do
workers     runs at a time: one per GPU, or on a CPU one per core
run         false only renders what is on record
results_dir where records and tables are kept

--config-dir FOLDER adds the presets, profiles, methods and other choices in that folder.
Any other key=value applies to every run that has that setting.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from simdm_exp.commands.hydra_parser import split_config_dir
from simdm_exp.components import config_dir, suggestion, unknown_choice
from simdm_exp.errors import UserError
from simdm_exp.files import require_writable, user_path
from simdm_exp.study.configs import OPTIONS, checked, configure, is_selected, require_known
from simdm_exp.study.presets import Table, load_profile, load_table, table_names

log = logging.getLogger(__name__)

NEGATIVES = ("no", "n", "off", "0")


@dataclass(frozen=True)
class Command:
    tables: list[Table]
    theory: bool
    profile: str
    methods: list[str]
    workers: int
    run: bool
    results: Path


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    folder, others = split_config_dir(arguments)
    with config_dir(folder):
        _carry_out(_understand(others))


def _carry_out(command: Command) -> None:
    failures = _make_tables(command) if command.tables else []
    if command.theory and command.run:
        from simdm_exp.study.theory import write_theory

        write_theory(command.results / "theory")
        print(f"The plots of the lemma and the theorem are in {command.results / 'theory'}")
    if failures:
        raise UserError(f"{len(failures)} runs failed. The first: {failures[0]}")


def _understand(arguments: Sequence[str]) -> Command:
    """Refuses every unknown key and value, before anything is written."""
    if odd := [argument for argument in arguments if "=" not in argument]:
        raise UserError(f"Cannot understand {odd[0]} beside experiment=. Write key=value.")
    changes = dict(argument.partition("=")[::2] for argument in arguments)
    given = (changes.pop(option, "") for option in OPTIONS)
    chosen, profile, data, methods, add, workers, run, results = given
    if workers and (not workers.isdecimal() or int(workers) < 1):
        raise UserError(f"workers={workers} is not a whole number of at least 1.")
    if run.lower() not in ("", "true", "false"):
        hint = (
            " Did you mean false?"
            if run.lower() in NEGATIVES
            else suggestion(run, ["true", "false"])
        )
        raise UserError(f"run={run} is not valid. It must be true or false.{hint}")
    local = user_path(data) if data else None
    if local and not local.is_dir():
        raise UserError(f"data={data} is not a folder. Check the path.")
    profile = profile or _default_profile()
    everything = [*table_names(), "theory"]
    usual = load_profile(profile).get("all", everything)
    names = usual if chosen == "all" else list(dict.fromkeys(chosen.split(",")))
    if unknown := [name for name in names if name not in everything]:
        raise unknown_choice("experiment", unknown[0])
    only = methods.split(",") if methods else []
    added = add.split(",") if add else []
    tables = [load_table(name, profile, changes, added) for name in names if name != "theory"]
    if not tables:
        require_known(changes)
    return Command(
        tables=checked(tables, local, only),
        theory="theory" in names,
        profile=profile,
        methods=only,
        workers=int(workers or 1),
        run=run.lower() != "false",
        results=user_path(results or "results"),
    )


def _make_tables(command: Command) -> list[str]:
    from simdm_exp.study.archive import Archive
    from simdm_exp.study.inputs import Inputs
    from simdm_exp.study.render import would_blank

    records, folder = (command.results / part / command.profile for part in ("records", "tables"))
    inputs, failures = Inputs(), []
    jobs = [job for table in command.tables for job in table.jobs]
    inputs.check_named(configure(job) for job in jobs if is_selected(job, command.methods))
    require_writable(command.results)
    if command.run:
        from simdm_exp.study.collect import fill

        archive = Archive(records, inputs)
        failures = fill(command.tables, command.profile, archive, command.methods, command.workers)
    tables = list(map(Archive(records, inputs).shown, command.tables))
    kept = [table.name for table in tables if would_blank(table, records, folder)]
    for table in tables:
        if table.name not in kept:
            _write(table, command.profile, records, folder)
    if len(kept) < len(tables):
        print(f"The tables are in {folder}")
    if kept:
        message = (
            f"No record matches this command for {', '.join(kept)}; left unchanged in {folder}."
        )
        if len(kept) == len(tables) and not failures:
            raise UserError(f"{message} Run it without run=false, or with other methods.")
        log.warning(message)
    return failures


def _write(table: Table, profile: str, records: Path, folder: Path) -> None:
    from simdm_exp.study.figures import write_figure, write_image_grid
    from simdm_exp.study.paired import write_paired
    from simdm_exp.study.render import write_table

    write_figure(table, write_table(table, profile, records, folder), folder)
    write_paired(table, records, folder)
    # Image grids show the data set's pictures, which may not be ours to publish.
    outputs = user_path(configure(table.jobs[0]).output_dir)
    for index, block in enumerate(table.blocks):
        grid = outputs / "grids" / profile / f"{table.name}-{index}.png"
        write_image_grid(block, records, outputs, grid)


def _default_profile() -> str:
    from simdm_exp.hardware import choose_device, why_no_gpu

    if cause := why_no_gpu():
        log.warning("Using profile=cpu. %s", cause)
    return "paper" if choose_device("auto").type == "cuda" else "cpu"
