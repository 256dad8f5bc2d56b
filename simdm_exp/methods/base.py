"""What a method is given, and what it must offer."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.diffusion.ode import Conditioned, Denoise
from simdm_exp.errors import UserError
from simdm_exp.methods.estimate import Estimate
from simdm_exp.methods.response import Response
from simdm_exp.priors.base import Denoiser, Prior
from simdm_exp.priors.relay import nfe_after_relay, shipped_prior
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Settings, Shape

SideInformation = Literal["link", "norm", "label"]

LARGEST_SANE_RMS = 100.0  # pixels lie in [-1, 1]


def diverged(estimates: Tensor) -> Tensor:
    """(batch,) whether each estimate has blown up. Clipped, it would pass for a picture."""
    return ~(estimates.square().mean((1, 2, 3)) < LARGEST_SANE_RMS**2)


@dataclass(frozen=True)
class Problem:
    """A batch of measurements y = f(A x), as a method receives it. It never holds the true images.

    Attributes:
        operator: A. `operator(x)` gives (batch, m), and `operator.adjoint(g)` gives (batch, n).
        y: The readings, (batch, m).
        shape: The (channels, height, width) of one image.
        seeds: One per image, for the method's own randomness. `noise()` draws from them.
        link: The true f, for a method whose `needs` include "link". Otherwise None.
        norms: The true images' norms, (batch,), for one that needs "norm". Otherwise None.
        labels: The images' classes, (batch,), for a conditional prior. Otherwise None.
        response: The link that a user of `recover` named. y has been through its inverse.
        margin: The rows and columns at each edge that are solved for, but will not be shown.
    """

    operator: Operator
    y: Tensor
    shape: Shape
    seeds: Sequence[int]
    link: Link | None = None
    norms: Tensor | None = None
    labels: Tensor | None = None
    response: Response | None = None
    margin: tuple[int, int] = (0, 0)

    @property
    def device(self) -> torch.device:
        return self.y.device

    def noise(self) -> Noise:
        """Random numbers for each image, which do not depend on the rest of its batch."""
        return Noise(self.seeds, self.device)

    def full(self, value: float, dtype: torch.dtype = torch.float32) -> Tensor:
        """One copy of `value` per image."""
        return torch.full((len(self.y),), value, dtype=dtype, device=self.device)

    def denoiser(self, prior: Denoiser) -> Denoise:
        """The prior as a function of (x, s), told the labels if there are any."""
        return Conditioned(prior, self.labels)

    def assumed_norms(self, prior: Prior) -> Tensor:
        """(batch,): the true norms if they were told, or else the prior's typical one."""
        return self.full(prior.typical_norm(self.shape)) if self.norms is None else self.norms


class Work(NamedTuple):
    """What one image costs, for estimates of time."""

    forward_passes: float  # of the network, or their equivalent
    products: float  # with A or its transpose


class Method(Settings):
    """A recovery algorithm. Its fields are its settings, under `method.` in the configuration.

    A subclass must define `title`, and either `__call__` or `solve`. All else has a default. Where
    that is all there is to say, a plain function of `(problem, prior)` will do in its place.

    Attributes:
        needs_iid: Whether an A that is not i.i.d. is refused.
        calibrates: Whether `recover` hands it A as it is, not standardised, and leaves it to find
            poor readings by itself.
        shown_by_weights: Settings whose whole effect shows in `weights_with`, and so need not name
            a run.
        is_sampler: Whether it draws a different picture each time, so that `samples` can average
            several. A method that is not simdm's is taken to.
        search_ranges: For `simdm tune`, as a YAML file's `_search_`: such as {"step": [0.01, 1]}.
    """

    needs_iid: ClassVar[bool] = False
    calibrates: ClassVar[bool] = False
    shown_by_weights: ClassVar[tuple[str, ...]] = ()
    is_sampler: ClassVar[bool] = False
    search_ranges: ClassVar[dict[str, Any]] = {}

    @property
    def needs(self) -> frozenset[SideInformation]:
        """What it must be told beyond A and y. Every table shows this."""
        return frozenset()

    @property
    def retrieves_phase(self) -> bool:
        """Whether it can recover through an even link, which a complex A implies."""
        return False

    @abstractmethod
    def title(self, link: Link | None = None) -> str:
        """Its name in tables and pictures."""

    def planned_nfe(self, shape: Shape) -> int:
        """For the progress bar only. The NFE that is reported is counted at the network."""
        return getattr(self, "nfe", 0)

    def planned_work(self, shape: Shape, m: int) -> Work:
        """For the time estimate of `make tables` only."""
        return Work(self.planned_nfe(shape), products=1)

    def planned_memory(self, shape: Shape, m: int) -> int:
        """Bytes that it takes whatever the batch, beyond the network and A."""
        return 0

    def differentiates_prior(self, link: Link | None) -> bool:
        """Whether it takes gradients through the network, which then keeps its activations."""
        return False

    def check(self, link: Link | None, shape: Shape) -> None:
        """Refuse, or warn about, a problem before any work is done."""
        if link is not None and link.even:
            self._require_phase_retrieval()

    def _require_phase_retrieval(self) -> None:
        if not self.retrieves_phase:
            raise UserError(
                f"{self.title()} needs a link with a linear component, so it cannot take an even "
                "link or a complex A. Use method=sim_amp."
            )

    def check_operator(self, operator: Operator) -> None:
        if operator.is_complex:
            self._require_phase_retrieval()
        if self.needs_iid and not operator.iid:
            raise UserError(
                f"{self.title()} needs an A with i.i.d. entries, and this operator has structure. "
                "Use method=sim_pnp, or operator=gaussian."
            )

    def own_prior(self) -> Prior | None:
        """The prior of a method that does not use the configured diffusion model."""
        return None

    def weights_fingerprint(self) -> str | None:
        """The hash of any trained weights that it uses besides the prior."""
        return None

    def weights_beside(self, generation: int) -> str | None:
        """The same, for weights that are chosen to suit a prior of this generation."""
        return self.weights_fingerprint()

    @property
    def finishing_nfe(self) -> int | None:
        """If the compact prior takes the early rounds off any other, what that other spends."""
        return None

    def work_with(self, shape: Shape, m: int, compact: bool) -> Work:
        """`planned_work`, in passes of such a prior."""
        work, finishing = self.planned_work(shape, m), nfe_after_relay(self.finishing_nfe, compact)
        return work if finishing is None else work._replace(forward_passes=finishing)

    def weights_with(self, generation: int, compact: bool) -> str | None:
        """The hash of all that it uses beside such a prior, the stand-in of a relay included."""
        if nfe_after_relay(self.finishing_nfe, compact) is None:
            return self.weights_beside(generation)
        stand_in = shipped_prior(torch.device("cpu"))
        own = self.weights_beside(stand_in.generation)
        return "+".join(filter(None, [own, stand_in.fingerprint]))

    @property
    def shares_sensor(self) -> bool:
        """Whether it fits one link to all vectors of a batch, and so must get them together."""
        return False

    def for_sensor(self, **known: Any) -> Self:
        """Itself with what the user knows of the sensor, where it has a setting of that name."""
        fields = type(self).model_fields
        return self.model_copy(update={k: v for k, v in known.items() if k in fields})

    def for_even_link(self) -> Self | None:
        """Itself for y = f(|A x|), if it has a form that is blind to such a link."""
        return None

    def __call__(self, problem: Problem, prior: Any) -> Tensor:
        """Recover a batch. A method defines this, or `solve`.

        Args:
            problem: A, y and the images' shape.
            prior: A `Denoiser`, or what `own_prior` gave.

        Returns:
            Images of shape (batch, *problem.shape), unclipped. Black is `prior.offset` - 1, and
                white is `prior.offset` + 1.
        """
        if type(self).solve is Method.solve:
            raise NotImplementedError(f"{type(self).__name__} defines neither __call__ nor solve.")
        return self.solve(problem, prior).images

    def solve(self, problem: Problem, prior: Any) -> Estimate:
        """As `__call__`, for a method that knows more than its pictures.

        Args:
            problem: A, y and the images' shape.
            prior: A `Denoiser`, or what `own_prior` gave.

        Returns:
            The pictures, with whatever the method knows of their error and of the sensor.
        """
        return Estimate(self(problem, prior))


class Baseline(Method):
    """A method that models the measurements in pixel units, and so has to assume a norm."""

    needs_iid = True  # their steps and noise models are scaled for one

    true_norm: bool = False

    @property
    def needs(self) -> frozenset[SideInformation]:
        return frozenset(["norm"] if self.true_norm else [])


class PosteriorSampler(Baseline):
    """A baseline that follows the gradient of a likelihood."""

    is_sampler = True

    # A larger image always explains the signs better, so a quantiser's likelihood inflates the
    # estimate without end. This holds the denoised image to the assumed norm.
    cap_norm: bool = True

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(self.planned_nfe(shape), products=2 * self.planned_nfe(shape))
