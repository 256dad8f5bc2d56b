"""A data set's test images, which tables report, and its validation images, for tuning."""

from simdm_exp._messages import without_log
from simdm_exp.components import build
from simdm_exp.data.folders import _own_validation
from simdm_exp.data.samples import Sample
from simdm_exp.errors import UserError
from simdm_exp.experiment.schema import Dataset
from simdm_exp.files import user_path

REPORTED_IN_THE_PAPER = 100


def samples_of(dataset: Dataset) -> list[Sample]:
    if dataset.split == "test":
        return build(dataset, "dataset", root=dataset.folder, limit=dataset.limit)
    count = dataset.most_images
    if dataset.validation_root:
        return _load(dataset, dataset.validation_root, count)
    if not dataset.root and (
        own := _own_validation(dataset.source("dataset"), count, **dataset.arguments)
    ):
        return own
    spare = _not_reported(dataset)
    count = min(count or len(spare), len(spare))
    # Evenly spaced, since a folder is often ordered by class.
    return [spare[index * len(spare) // count] for index in range(count)]


def _not_reported(dataset: Dataset) -> list[Sample]:
    """Those that `limit` leaves; where there are enough, those that the paper's 100 leave too."""
    everything = _load(dataset, dataset.root, None)
    spare = everything
    for limit in (dataset.limit, REPORTED_IN_THE_PAPER):
        reported = {sample.file for sample in _load(dataset, dataset.root, limit)}
        left = [sample for sample in spare if sample.file not in reported]
        if not left and spare is everything:
            raise UserError(
                f"The test split takes all {len(everything)} images of "
                f"{dataset.root or dataset.name}, so none is left for validation. Lower "
                "dataset.limit, or give other images as dataset.validation_root=FOLDER."
            )
        spare = left or spare
    return spare


def _load(dataset: Dataset, root: str | None, limit: int | None) -> list[Sample]:
    with without_log():  # its advice on `limit` would be about the other split
        return build(dataset, "dataset", root=user_path(root) if root else None, limit=limit)
