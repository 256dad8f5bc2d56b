"""From a solved batch to its `Recovery`: values, tones, the plain picture and the residual."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from simdm_exp.data.images import to_unit
from simdm_exp.recovery import plain, tones
from simdm_exp.recovery.inputs import FEWEST_MEASUREMENTS
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.setup import Setup
from simdm_exp.recovery.solving import Batch, Solution

UNSEEN = 1e-5  # of the largest singular value: what A gives of a level that it cannot see


def assemble(setup: Setup, batch: Batch, solution: Solution, judged: bool) -> Recovery:
    problem, posterior, count = solution.problem, solution.posterior, len(batch.y)
    images, values = _shown(setup, batch, solution)
    opened = {name: found.value for name, found in setup.observation.findings.items()}
    notes = [" ".join(text for whom, text in solution.notes if whom[i]) for i in range(count)]
    found = [{**own, **opened, **setup.stored_findings} for own in posterior.sensor or [{}] * count]
    recovery = Recovery(
        images.cpu().numpy(),
        solution.angle_error.cpu().numpy(),
        posterior.z.cpu().numpy(),
        (setup.sensor.sign * problem.y).cpu().numpy(),
        detail_error=solution.detail_error.cpu().numpy(),
        held_out=posterior.held_out.cpu().numpy(),
        link=posterior.link.cpu().numpy(),
        notes=np.array(notes),
        mirrored=np.full(count, posterior.mirrored),
        method=np.full(count, setup.method.title()),
        sensor=np.array(found),
        calibration=np.array(setup.calibrations(posterior.calibration, found)),
        values=values.cpu().numpy(),
        plain=_plain(setup, batch, solution).cpu().numpy() if judged and not batch.even else None,
        residual=plain.residuals(posterior.z, posterior.link, problem.y).cpu().numpy(),
    )
    recovery = batch.rows.widened(recovery, batch.y)
    frame = setup.observation.frame or (-1,)
    return replace(recovery, residual=recovery.residual.reshape(count, *frame))


def _shown(setup: Setup, batch: Batch, solution: Solution) -> tuple[Tensor, Tensor]:
    """`images` and `values`."""
    observation, posterior = setup.observation, solution.posterior
    pictures, values = observation.shown(solution.pictures), posterior.values
    if values is None and setup.sensor.response:
        values = _fitted_values(setup, batch, solution)
    if values is None:
        return to_unit(pictures), (pictures + 1) / 2
    images, values = to_unit(pictures), observation.shown(values / observation.unit).nan_to_num()
    if white := observation.white:
        light = (batch.y - (observation.dark or 0))[:, batch.rows.mask]
        kept = tones.keeps_its_tones(values, light, white) | bool(setup.sensor.response)
        for index in (kept & ~solution.empty).nonzero()[:, 0].tolist():
            shown = values[index]
            if posterior.calibration and (curve := posterior.calibration[index].curve):
                shown = curve(shown.double()).to(shown)
            images[index] = tones.in_tones(shown, white, setup.sensor.response)
    return images, values


def _fitted_values(setup: Setup, batch: Batch, solution: Solution) -> Tensor:
    """gain x + level, by least squares on the straightened readings t = gain A x + level A 1.

    Where the sensor's zero is unknown, t has a free offset too. The least and the greatest t may be
    clipped, and are left out.
    """
    x, t = solution.pictures + setup.prior.offset, solution.problem.y.double()
    z = setup.observation.physical(torch.cat([x, torch.ones_like(x[:1])]))[:, batch.rows.mask]
    columns = [z[:-1], z[-1].expand_as(t)]
    if setup.sensor.zero is None:
        columns.append(z[:-1].std(1, keepdim=True).expand_as(t))
    inside = (t > t.amin(1, keepdim=True)) & (t < t.amax(1, keepdim=True))
    used = inside | (inside.sum(1, keepdim=True) < FEWEST_MEASUREMENTS)
    design = torch.stack(columns, 2).double() * used[..., None]  # (batch, m, 2 or 3)
    gain, level, *_ = (torch.linalg.pinv(design, rtol=UNSEEN) @ t[..., None]).to(x).unbind(1)
    values = gain.view(-1, 1, 1, 1) * x + level.view(-1, 1, 1, 1)
    return values.masked_fill(solution.empty.view(-1, 1, 1, 1), 0)


def _plain(setup: Setup, batch: Batch, solution: Solution) -> Tensor:
    observation, problem = setup.observation, solution.problem
    if hasattr(source := observation.source, "plain"):  # such as filtered back-projection
        y = problem.y.new_full((len(problem.y), source.m), torch.nan)
        y[:, batch.rows.mask] = problem.y
        return plain.stretched(source.plain(y.float()).flatten(1)).view(-1, *problem.shape)
    return observation.shown(plain.plain_pictures(problem, setup.choice.iid))
