"""`simdm verify`: recomputes a sample of the stored records from their images, and grades each.

data         a folder with any of cifar10/test, ffhq and imagenet, used in place of downloads
results_dir  where the records are kept (results)
minutes      how long to go on (2)
seed         chooses the sample (0)

The exit status is 0 only if some records were recomputed, and none differs.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from simdm_exp._messages import say, without_log
from simdm_exp.components import suggestion
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.settings import Settings, explaining

HEADING = f"grade     stored  recomputed   change  images  {'run':<46}record"
LINE = "{grade:<8}{stored:8.3f}{recomputed:12.3f}{change:9.4f}{images:8}  {what:<46}{record}"


class Options(Settings):
    data: str | None = None
    results_dir: str = "results"
    minutes: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 2
    seed: int = 0


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    options = _understand(arguments)
    data, records = options.data and user_path(options.data), user_path(options.results_dir)
    if data and not data.is_dir():
        raise UserError(f"data={options.data} is not a folder. Check the path.")
    if not any((records := records / "records").glob("*/*/summary.json")):
        raise UserError(f"{records} holds no records. Give a clone's results as results_dir=DIR.")
    span = f"{options.minutes:g} minute{'s' * (options.minutes != 1)}"
    say(f"Recomputing a sample of the records in {records}, for about {span}.")
    if not data:
        say("Without data=FOLDER, CIFAR-10 (170 MB) and a few FFHQ faces are downloaded.")

    from simdm_exp.study._verification import CLOSE, DIFFERS, EQUAL, Verification

    verification, grades = Verification(records, data or None), Counter[str]()
    if faulty := verification.inconsistent():
        raise UserError(
            f"In {len(faulty)} of {len(verification.candidates)} records, summary.json differs "
            f"from metrics.csv. The first is {faulty[0]}. Delete it, and run make tables."
        )
    with without_log():
        for check in verification.sample(60 * options.minutes, options.seed):
            if not grades:
                say(HEADING)
            say(LINE.format_map(check._asdict()))
            grades[check.grade] += 1
    for reason, count in verification.passed_over.items():
        say(f"{count} records were passed over. {reason}")
    if not grades:
        raise UserError("No record could be recomputed here. Give their images as data=FOLDER.")
    tally = (
        f"Of {len(verification.candidates)} records, {grades.total()} were recomputed: "
        f"{grades[EQUAL]} equal, {grades[CLOSE]} close and {grades[DIFFERS]} different."
    )
    if grades[DIFFERS]:
        raise UserError(tally)
    say(f"The figures are PSNR in dB, and the change is the largest for one image.\n{tally}")


def _understand(arguments: Sequence[str]) -> Options:
    given: dict[str, Any] = dict(argument.partition("=")[::2] for argument in arguments)
    if unknown := sorted(given.keys() - Options.model_fields.keys()):
        hint = suggestion(unknown[0], Options.model_fields)
        known = ", ".join(f"{name}=" for name in Options.model_fields)
        raise UserError(f"verify takes {known}, not {unknown[0]}.{hint}")
    with explaining():
        return Options(**{key: value for key, value in given.items() if value})
