"""A job from start to end."""

from collections.abc import Iterator

from tqdm import tqdm

from simdm_exp.recovery.job import Job
from simdm_exp.recovery.result import Recovery


def run(job: Job) -> Iterator[Recovery]:
    pieces = tqdm(range(job.pieces), unit=job.noun, delay=2, disable=None)
    return job.assembled(map(job.solve, pieces))
