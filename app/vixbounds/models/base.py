"""A model can offer three things: a step to simulate, the exact law of its VIX, and a diffusion for a grid."""

from abc import abstractmethod
from typing import TypeGuard

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Law
from vixbounds.grids.diffusion import Diffusion
from vixbounds.processes.gaussian import GaussianFactors
from vixbounds.processes.square_root import SquareRoot
from vixbounds.schema import Schema


class Model(Schema):
    """A model's parameters give its schema, its cache key and the names of its sensitivities."""

    def dynamics(self) -> Dynamics | None:
        """Return the model's best scheme, or None if it is not Markov."""
        return self if isinstance(self, Dynamics) else None

    def euler(self) -> Dynamics | None:
        """Return the scheme of `guo_loeper` and `nested`."""
        return self.dynamics()

    @property
    def has_one_factor(self) -> bool:
        """Say whether one random factor drives the variance, so that all the futures move as one."""
        return isinstance(self, Dynamics) and len(self.start()) == 1


class MarkovModel(Model, Dynamics):
    """A model that is its own scheme. Declare parameters as fields; write `start`, `advance` and `variance`."""


class ExactModel(Model):
    """A model that knows E[R | F], so that `adaptive` needs neither a fit nor time steps."""

    @property
    def has_exact_law(self) -> bool:
        """Return False where an optional field, such as a leverage, takes the law away."""
        return True

    @abstractmethod
    def law(self, expiry: float, window: float) -> Law:
        """Return the law of the expected average variance over the window that opens at `expiry`."""


class GaussianModel(ExactModel):
    """A model whose exact law is a function of two Gaussian factors. Its `Law` has a `rotation`."""

    @property
    @abstractmethod
    def factors(self) -> GaussianFactors: ...


class SquareRootModel(ExactModel):
    """A model whose exact law is a function of one number y, which is a square-root process plus any jumps."""

    @abstractmethod
    def root_process(self) -> tuple[float, SquareRoot]:
        """Return today's y, and how it moves between jumps."""

    @abstractmethod
    def average_variance(self, y: Array, window: float) -> Array:
        """Return the expected average variance over a window that opens at each y."""

    def jumps_left(self, span: float, count: int) -> tuple[Array, Array]:
        """Return about `count` increasing values of what a span's jumps leave in y at its end, and their masses."""
        return np.zeros(1), np.ones(1)


class GridModel(Model):
    """A model with a leverage, and few enough factors for finite differences."""

    @abstractmethod
    def diffusion(self) -> Diffusion | None:
        """Return the diffusion, or None where the fields rule a grid out, as jumps do."""

    def suits_regression(self, horizon: float) -> bool:
        """Say whether the leverage is so mild up to the horizon that simulation alone is quicker than a grid."""
        return False


def needs_grid(model: Model, horizon: float) -> bool:
    if is_exact(model) or not isinstance(model, GridModel):
        return False
    return model.diffusion() is not None and not model.suits_regression(horizon)


def diffusion_of(model: Model) -> Diffusion:
    """The model must be one that `needs_grid`."""
    diffusion = model.diffusion() if isinstance(model, GridModel) else None
    assert diffusion is not None
    return diffusion


def is_exact(model: Model) -> TypeGuard[ExactModel]:
    return isinstance(model, ExactModel) and model.has_exact_law
