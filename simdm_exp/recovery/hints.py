"""Signs in the readings that `shape`, `column_major` or `increasing` is wrong."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.back_projection import back_project, standardize
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import gain_in_residuals
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.methods.ranks import Ranks
from simdm_exp.priors.spectrum import dct, to_luma_chroma
from simdm_exp.recovery.inputs import image_layout
from simdm_exp.sensing.instruments.combinations import Reordered
from simdm_exp.settings import LARGEST_SIDE, SMALLEST_SIDE

WIDEST_ASPECT = 4
SIGNAL_SHARES = (0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99, 0.999, 0.9999)
LEAST_LEAD, LEAST_RELATIVE_LEAD = 6.0, 0.01  # in log-likelihood, over the layout that was given
LEAST_SUPPORT = 1.0  # the lead in the back-projection, without which the estimate's is not believed
COLOUR_MARGIN = 1.5  # times the root of the score: pictures differ in how much colour they have


def layout_hints(problem: Problem, pictures: Tensor, pixel_order: Tensor | None) -> list[str]:
    """For each vector, the layout that predicts held-out readings better, if there is one.

    The one that is tried is that in which the picture is plainly smoothest. The prior has smoothed
    the estimate in the given layout; the back-projection is noisier but impartial.
    """
    b = back_project(problem, scores := standardize(Ranks.of(problem.y).scores()))
    both = torch.cat([b, pictures])
    own = _smoothness(both)
    margins = (LEAST_LEAD + LEAST_RELATIVE_LEAD * own.clamp_min(0)).view(2, -1)
    if problem.operator.n % 3 == 0:
        margins[0] += COLOUR_MARGIN * own[: len(b)].clamp(0, 150).sqrt()
    columns = both.flatten(1)[:, slice(None) if pixel_order is None else pixel_order.to(b.device)]
    best, proposed = b.new_zeros(len(b)), dict[int, tuple[int, ...]]()
    for given in _layouts(problem.operator.n):
        shape, order = image_layout(given, column_major=False)
        pixels = columns if order is None else columns[:, order.argsort().to(b.device)]
        leads = (_smoothness(pixels.reshape(-1, *shape)) - own).view(2, -1)
        lead = (leads - margins).amax(0).masked_fill(leads[0] < LEAST_SUPPORT, 0)
        for index in (lead > best).nonzero()[:, 0].tolist():
            proposed[index] = given
        best = best.maximum(lead)
    return [
        _advice(given) if given and _predicts_better(problem, t, given, pixel_order) else ""
        for t, given in zip(scores, map(proposed.get, range(len(b))), strict=True)
    ]


def _predicts_better(
    problem: Problem, t: Tensor, given: tuple[int, ...], pixel_order: Tensor | None
) -> bool:
    """No layout is simpler than another, and this one is smoother too, so any gain will do."""
    shape, order = image_layout(given, column_major=False)
    pixels = torch.arange(problem.operator.n) if order is None else order
    pixels = pixels if pixel_order is None else pixels[pixel_order.argsort()]
    predictions = []
    for operator, layout in (
        (Reordered(problem.operator, pixels), shape),
        (problem.operator, problem.shape),
    ):
        validation = CrossValidation(GaussianProcess(operator, layout), t.double())
        validation.tune_noise(sensor := SensorModel.plain(operator))
        predictions.append(validation.held_out(sensor, validation.few_folds))
    return gain_in_residuals(predictions[0], predictions[1], t).size > 0


def _layouts(n: int) -> Iterator[tuple[int, ...]]:
    for colour in (False, True) if n % 3 == 0 else (False,):
        pixels = n // 3 if colour else n
        for height in range(SMALLEST_SIDE, min(pixels // SMALLEST_SIDE, LARGEST_SIDE) + 1):
            width, left = divmod(pixels, height)
            if left or width > LARGEST_SIDE or max(height / width, width / height) > WIDEST_ASPECT:
                continue
            yield from [(3, height, width), (height, width, 3)] if colour else [(height, width)]


def _advice(given: tuple[int, ...]) -> str:
    advice = (
        f"The picture is far smoother with shape={'x'.join(map(str, given))} column_major=false"
    )
    if given[-1] == 3 or given[-1] == given[-2]:
        return f"{advice}."
    turned = "x".join(map(str, (*given[:-2], given[-1], given[-2])))
    return f"{advice}, or with shape={turned} column_major=true."


def _smoothness(x: Tensor) -> Tensor:
    """The log-likelihood of white noise with some share of a 1 / f picture, over none."""
    channels, height, width = x.shape[1:]
    energy = dct(to_luma_chroma(x - x.mean((1, 2, 3), keepdim=True))).square().flatten(1)
    energy = energy / energy.mean(1, keepdim=True).clamp_min(1e-30)
    down, across = (torch.arange(side, device=x.device) / side for side in (height, width))
    power = 1 / (down[:, None] ** 2 + across**2 + 1 / (height * width))
    power = torch.stack([power, power / 10, power / 10][:channels]).flatten()
    shares = x.new_tensor(SIGNAL_SHARES)[:, None]
    variance = 1 - shares + shares * power / power.mean()
    return ((energy @ (1 - 1 / variance).T - variance.log().sum(1)) / 2).amax(1)
