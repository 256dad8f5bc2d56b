"""`python run.py experiment=NAME`, which `make tables` and `make report` call.

experiment  a preset of conf/experiment/, several with commas, `theory`, or `all`
profile     cpu or paper; paper where CUDA is present
data        a folder with any of cifar10/test, ffhq and imagenet, used in place of downloads
methods     run only these, with commas
workers     runs at a time; on a CPU, as many as it has cores is fastest
run         false only renders what is on record
results_dir where records and tables are kept

Any other key=value applies to every run.
"""

from collections.abc import Sequence
from pathlib import Path

from simdm_exp.errors import UserError
from simdm_exp.files import require_writable
from simdm_exp.study.figures import write_figure, write_image_grid
from simdm_exp.study.paired import write_paired
from simdm_exp.study.presets import load_table, table_names
from simdm_exp.study.render import write_table


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    if odd := [argument for argument in arguments if "=" not in argument]:
        raise UserError(f"Cannot understand {odd[0]} beside experiment=. Write key=value.")
    changes = dict(argument.partition("=")[::2] for argument in arguments)
    chosen, data, methods, run = (
        changes.pop(key, "") for key in ("experiment", "data", "methods", "run")
    )
    workers = changes.pop("workers", "") or "1"
    if not workers.isdecimal() or int(workers) < 1:
        raise UserError(f"workers={workers} is not a whole number of at least 1.")
    results = Path(changes.pop("results_dir", "results")).expanduser()
    profile = changes.pop("profile", "") or _default_profile()
    names = [*table_names(), "theory"] if chosen == "all" else chosen.split(",")
    tables = [load_table(name, profile, changes) for name in names if name != "theory"]
    records, folder = results / "records" / profile, results / "tables" / profile
    require_writable(results)
    if data and not Path(data).expanduser().is_dir():
        raise UserError(f"data={data} is not a folder. Check the path.")

    failures = []
    if run.lower() != "false":
        from simdm_exp.study.collect import collect
        from simdm_exp.study.theory import write_theory

        local = Path(data).expanduser() if data else None
        only = methods.split(",") if methods else []
        if tables:
            failures = collect(tables, profile, records, local, only, int(workers))
        if "theory" in names:
            write_theory(results / "theory")
            print(f"The plots of the lemma and the theorem are in {results / 'theory'}")
    # Image grids show the data set's pictures, which may not be ours to publish.
    outputs = Path(changes.get("output_dir", "outputs")).expanduser()
    for table in tables:
        write_figure(table, write_table(table, profile, records, folder), folder)
        write_paired(table, records, folder)
        for index, block in enumerate(table.blocks):
            grid = outputs / "grids" / profile / f"{table.name}-{index}.png"
            write_image_grid(block, records, outputs, grid)
    if tables:
        print(f"The tables are in {folder}")
    if failures:
        raise UserError(
            f"{len(failures)} runs failed, and show as not run. The first: {failures[0]}"
        )


def _default_profile() -> str:
    import torch

    return "paper" if torch.cuda.is_available() else "cpu"
