"""`python run.py experiment=NAME`, which `make tables` and `make report` call.

experiment  a preset of conf/experiment/, several with commas, `theory`, or `all`
profile     cpu, cpu_ddpm or paper; paper where a GPU works
data        a folder with any of cifar10/test, ffhq and imagenet, used in place of downloads
methods     run only these, with commas
add         more rows, with commas: each a method, package.module.name or file.py:name, with
            LABEL= before it if its title will not do
workers     runs at a time: one per GPU, or on a CPU one per core
run         false only renders what is on record
figures     true recovers the pictures of the paper's figures however long that takes; false never
results_dir where records and tables are kept
shipped     false keeps the shipped records and searches out of another results_dir
tune        true tunes every row on validation images first; false takes the methods' defaults
trials      of each row's search (12)

--config-dir FOLDER adds the presets, profiles, methods and other choices in that folder.
Any other key=value applies to every run that has that setting, as seeds=3 does. One row is
changed by its method or label: dps_l.step=0.04, or dps_l.tuned=OUT/tuned.yaml.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from simdm_exp._messages import each_warning_once, say
from simdm_exp.commands.hydra_parser import split_config_dir
from simdm_exp.components import config_dir, suggestion, unknown_choice
from simdm_exp.errors import UserError
from simdm_exp.files import require_writable, user_path
from simdm_exp.study._plotted import check_figures
from simdm_exp.study._row_settings import (
    check_row_changes,
    names_a_row,
    with_row_changes,
    with_tuned_settings,
)
from simdm_exp.study.configs import OPTIONS, checked, configure, is_selected, require_known
from simdm_exp.study.presets import (
    TRIALS,
    Table,
    load_profile,
    load_table,
    table_names,
    whole_number,
)

if TYPE_CHECKING:
    from simdm_exp.study.inputs import Inputs

log = logging.getLogger(__name__)

NEGATIVES = ("no", "n", "off", "0")
_THEORY_FILES = ("lemma.csv", "lemma.png", "theorem.csv", "theorem.png")


@dataclass(frozen=True)
class Command:
    tables: list[Table]
    theory: bool
    profile: str
    methods: list[str]
    workers: int
    run: bool
    results: Path
    figures: bool | None = None  # None: if it takes little time
    data: Path | None = None
    shipped: bool = True

    def shipped_folder(self, *parts: str) -> Path | None:
        from simdm_exp.study.archive import _shipped

        return _shipped(self.results, *parts) if self.shipped else None


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    folder, others = split_config_dir(arguments)
    with config_dir(folder), each_warning_once():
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
    running, figures = _switch("run", run), _switch("figures", changes.pop("figures", ""))
    shipped = _switch("shipped", changes.pop("shipped", ""))
    tuning = {key: text for key in ("tune", "trials") if (text := changes.pop(key, ""))}
    row_changes = {key: changes.pop(key) for key in list(changes) if names_a_row(key)}
    local = user_path(data) if data else None
    if local and not local.is_dir():
        raise UserError(f"data={data} is not a folder. Check the path.")
    profile = profile or _usable_profile()
    everything = [*table_names(), "theory"]
    usual = load_profile(profile).get("all", everything)
    names = usual if chosen == "all" else list(dict.fromkeys(chosen.split(",")))
    if unknown := [name for name in names if name not in everything]:
        raise unknown_choice("experiment", unknown[0])
    only = methods.split(",") if methods else []
    added = add.split(",") if add else []
    tables = [load_table(name, profile, changes, added) for name in names if name != "theory"]
    if not tables:
        require_known(changes | row_changes)
    tables = [replace(_tuned_as(table, tuning), row_changes=row_changes) for table in tables]
    check_row_changes(tables := checked(tables, local, only))
    check_figures(tables)
    folder = user_path(results or "results")
    theory_is_stored = all((folder / "theory" / name).is_file() for name in _THEORY_FILES)
    return Command(
        tables=tables,
        theory="theory" in names and not (chosen == "all" and theory_is_stored),
        profile=profile,
        methods=only,
        workers=whole_number("workers", workers or 1),
        run=running is not False,
        results=folder,
        figures=figures,
        data=local,
        shipped=shipped is not False,
    )


def _tuned_as(table: Table, options: dict[str, str]) -> Table:
    """`trials` alone asks for tuning too."""
    wanted = _switch("tune", options.get("tune", ""))
    trials = whole_number("trials", options.get("trials", table.trials or TRIALS))
    if wanted is None and not options:
        return table
    stated = tuple(f"{key}={value}" for key, value in options.items())
    return replace(table, trials=0 if wanted is False else trials, options=stated)


def _switch(option: str, text: str) -> bool | None:
    if text.lower() not in ("", "true", "false"):
        negative = text.lower() in NEGATIVES
        hint = " Did you mean false?" if negative else suggestion(text, ["true", "false"])
        raise UserError(f"{option}={text} is not valid. It must be true or false.{hint}")
    return text.lower() == "true" if text else None


def _make_tables(command: Command) -> list[str]:
    from simdm_exp.study.archive import Archive
    from simdm_exp.study.inputs import Inputs
    from simdm_exp.study.render import would_blank

    records, folder = (command.results / part / command.profile for part in ("records", "tables"))
    inputs = Inputs()
    jobs = [job for table in command.tables for job in table.jobs]
    configs = [configure(job) for job in jobs if is_selected(job, command.methods)]
    inputs.check_named(configs)
    require_writable(command.results)
    models = " and ".join(sorted({config.model.name for config in configs}))
    say(f"The profile is {command.profile}, and the prior is {models}.")
    shipped = command.shipped_folder("records", command.profile)
    tables, failures = _with_row_settings(command, inputs)
    if command.run:
        from simdm_exp.study.collect import fill

        archive = Archive(records, inputs, shipped)
        failures += fill(tables, command.profile, archive, command.methods, command.workers)
        if archive.records:
            say(
                f"To compute stored runs afresh: make tables PROFILE={command.profile} DATA=DIR "
                "shipped=false results_dir=mine output_dir=mine"
            )
    tables = list(map(Archive(records, inputs, shipped).shown, tables))
    kept = [table.name for table in tables if would_blank(table, records, folder)]
    for table in tables:
        if table.name not in kept:
            _write(table, command.profile, records, folder)
    if len(kept) < len(tables):
        say(f"The tables are in {folder}")
        _write_the_papers(command, tables, inputs)
    if kept:
        message = (
            f"No record matches this command for {', '.join(kept)}; left unchanged in {folder}."
        )
        if len(kept) == len(tables) and not failures:
            raise UserError(f"{message} Run it without run=false, or with other methods.")
        log.warning(message)
    return failures


def _with_row_settings(command: Command, inputs: "Inputs") -> tuple[list[Table], list[str]]:
    """The tables with their rows' tuned settings, and a message for each search that failed."""
    from simdm_exp.study._searches import Searches

    tables, failures = command.tables, dict[str, str]()
    if any(table.trials for table in tables):
        place = "tuned", command.profile
        searches = Searches(
            command.results.joinpath(*place), inputs, command.shipped_folder(*place)
        )
        how = searches, command.data, command.methods, failures if command.run else None
        tables = [with_tuned_settings(table, *how) for table in tables]
    for reason in dict.fromkeys(failures.values()):
        log.warning("%d searches failed. %s", list(failures.values()).count(reason), reason)
    return list(map(with_row_changes, tables)), [f"{key}: {why}" for key, why in failures.items()]


def _write_the_papers(command: Command, tables: list[Table], inputs: "Inputs") -> None:
    """Its tables, which draw on the records of every profile, and this command's figures."""
    from simdm_exp.study._paper import catalogue, evidence, figures
    from simdm_exp.study._paper.tables import write_paper_tables

    if not any((table.published or table.name) in catalogue.PRESETS for table in tables):
        return
    records, folder = command.results / "records", command.results / "paper"
    changes = {command.profile: tables[0].changes}
    found = evidence.gather(command.results, inputs, changes, command.shipped_folder)
    tally = write_paper_tables(found, folder)
    say(f"The paper's Tables 1 to 10 and the scorecard are in {folder}. {tally}")
    recover = command.figures if command.run else False
    drawn = figures.draw_figures(tables, records / command.profile, command.methods, recover)
    if drawn.numbers:
        say(f"{_figures(drawn.numbers)} in {drawn.folder}")
    for reason, numbers in drawn.left_out.items():
        say(f"{_figures(numbers)} not drawn: {reason.rstrip('.')}.")


def _figures(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"The paper's Figures {listed} are" if numbers[1:] else f"The paper's Figure {listed} is"


def _write(table: Table, profile: str, records: Path, folder: Path) -> None:
    from simdm_exp.experiment._logging import in_group, log_table
    from simdm_exp.study.figures import write_figure, write_image_grid
    from simdm_exp.study.paired import write_paired
    from simdm_exp.study.render import write_table

    frame = write_table(table, profile, records, folder)
    write_figure(table, frame, folder, records)
    write_paired(table, records, folder)
    # Image grids show the data set's pictures, which may not be ours to publish.
    outputs = user_path((config := configure(table.jobs[0])).output_dir)
    log_table(in_group(config, table.name).logger, table.name, frame, outputs)
    for index, block in enumerate(table.blocks):
        grid = outputs / "grids" / profile / f"{table.name}-{index}.png"
        write_image_grid(block, records, outputs, grid)


def _default_profile() -> str:
    from simdm_exp.hardware import choose_device, why_no_gpu

    if cause := why_no_gpu():
        log.warning("Using profile=cpu. %s", cause)
    return "paper" if choose_device("auto").type == "cuda" else "cpu"


def _usable_profile() -> str:
    """The default, unless that is `paper` and not one of its networks can be had."""
    if (profile := _default_profile()) != "paper":
        return profile
    from simdm_exp.study._outlook import Survey
    from simdm_exp.study._paper.evidence import papers_jobs

    survey = Survey()
    networks = (survey.lacks(configure(job), "model") for job in papers_jobs().values())
    if all(any(lack.obstacle for lack in lacks) for lacks in networks):
        log.warning("Using profile=cpu. None of the paper's networks is cached or can be fetched.")
        return "cpu"
    return profile
