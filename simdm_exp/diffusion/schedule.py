"""The continuous variance-preserving schedule x_t = alpha_t x_0 + sigma_t noise, and time grids."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.diffusion.solver import Spacing

BETA_MIN, BETA_MAX = 0.1, 20.0
T_MIN, T_MAX = 0.001, 1.0


def log_alpha(t: Tensor) -> Tensor:
    return -(BETA_MAX - BETA_MIN) * t**2 / 4 - BETA_MIN * t / 2


def alpha(t: Tensor) -> Tensor:
    return log_alpha(t).exp()


def sigma(t: Tensor) -> Tensor:
    return (-torch.expm1(2 * log_alpha(t))).sqrt()


def noise_level(t: Tensor) -> Tensor:
    """s = sigma / alpha."""
    return torch.expm1(-2 * log_alpha(t)).sqrt()


def log_snr(t: Tensor) -> Tensor:
    """The paper's lambda = ln(alpha / sigma)."""
    return -noise_level(t).log()


def time_at(s: Tensor) -> Tensor:
    """The time whose noise level is s, clamped to [T_MIN, T_MAX]: t* for s = C_s / sqrt(m)."""
    spread = BETA_MAX - BETA_MIN
    t = ((BETA_MIN**2 + 2 * spread * torch.log1p(s**2)).sqrt() - BETA_MIN) / spread
    return t.clamp(T_MIN, T_MAX)


def time_grid(start: Tensor, end: Tensor, steps: int, spacing: Spacing) -> Tensor:
    """(steps + 1, batch) times: each image travels from its own start to its own end."""
    share = torch.linspace(0, 1, steps + 1, dtype=start.dtype, device=start.device)[:, None]
    if spacing == "time":
        return torch.lerp(start, end, share)
    inner = time_at(torch.exp(-torch.lerp(log_snr(start), log_snr(end), share[1:-1])))
    return torch.cat([start[None], inner, end[None]])


def fixed_grid_runs(
    start: Tensor, end: float, steps: int, spacing: Spacing
) -> Iterator[tuple[Tensor, Tensor]]:
    """Images that share their steps of T_MAX = t_0 > ... > t_N = T_MIN, and those steps' times.

    As the paper defines them, G_t samples from t_(i-1) with i = max{i >= 1 : t_(i-1) >= t}, and its
    inverse starts at t_j with j = min{j >= 1 : t_j <= t}.
    """
    grid = time_grid(start.new_full((1,), T_MAX), start.new_full((1,), T_MIN), steps, spacing)
    if end == T_MAX:
        grid = grid.flip(0)
    behind = grid[1:-1] <= start if end == T_MAX else grid[1:-1] >= start
    skipped = behind.sum(0)
    for count in skipped.unique().tolist():
        images = (skipped == count).nonzero()[:, 0]
        yield images, grid[count:].expand(-1, len(images))
