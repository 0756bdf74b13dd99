"""The errors in each market, and the penalties, as one least-squares problem."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vixbounds.calibration.conditional.prices import block_means, controlled
from vixbounds.calibration.joint.coordinates import Coordinates
from vixbounds.calibration.joint.slopes import block_slopes
from vixbounds.calibration.joint.smiles import Smiles
from vixbounds.calibration.joint.vix import scales, vix_prices, vix_slopes
from vixbounds.calibration.least_squares import Objective, Run
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import Array
from vixbounds.engine.quasi import Block

Batches = list[Callable[[], Any]]


class Side(ABC):
    """One market. Its batches run beside the other's, and their results come back to it."""

    @abstractmethod
    def pricing(self, coordinates: Coordinates, point: Array) -> Batches: ...

    @abstractmethod
    def residuals(self, results: Sequence[Any]) -> Array: ...

    @abstractmethod
    def differentiating(self, coordinates: Coordinates, point: Array) -> Batches: ...

    @abstractmethod
    def jacobian(self, results: Sequence[Any]) -> Array: ...


@dataclass
class VixSide(Side):
    quotes: Quotes
    weight: float

    def pricing(self, coordinates: Coordinates, point: Array) -> Batches:
        return [functools.partial(vix_prices, coordinates.model(point), self.quotes)]

    def residuals(self, results: Sequence[Array]) -> Array:
        residuals: Array = self.weight * scales(self.quotes) * (results[0] - self.quotes.mid)
        return residuals

    def differentiating(self, coordinates: Coordinates, point: Array) -> Batches:
        return [functools.partial(vix_slopes, coordinates, point, self.quotes)]

    def jacobian(self, results: Sequence[Array]) -> Array:
        jacobian: Array = self.weight * scales(self.quotes)[:, None] * results[0]
        return jacobian


@dataclass
class SpxSide(Side):
    """The derivatives only steer the search, so they may take fewer paths and longer steps than the prices."""

    smiles: Smiles
    weight: float
    times: Array
    blocks: Sequence[Block]
    slope_times: Array
    slope_blocks: Sequence[Block]

    def pricing(self, coordinates: Coordinates, point: Array) -> Batches:
        means = functools.partial(block_means, coordinates.model(point), self.smiles.options, self.times, 1)
        return [functools.partial(means, block) for block in self.blocks]

    def residuals(self, results: Sequence[Array]) -> Array:
        prices = controlled(np.mean(results, axis=0)).mean(axis=2)[0]
        return self.weight * self.smiles.errors(prices)[0]

    def differentiating(self, coordinates: Coordinates, point: Array) -> Batches:
        slopes = functools.partial(block_slopes, coordinates, point, self.smiles.options, self.slope_times)
        return [functools.partial(slopes, block) for block in self.slope_blocks]

    def jacobian(self, results: Sequence[tuple[Array, Array]]) -> Array:
        prices, slopes = (np.mean(each, axis=0, dtype=np.float64) for each in zip(*results, strict=True))
        jacobian: Array = self.weight * self.smiles.errors(np.asarray(prices))[1][:, None] * slopes
        return jacobian


class Joint(Objective):
    least_gain = 0.02  # about the noise in the sum of squares

    def __init__(self, coordinates: Coordinates, sides: Sequence[Side], stiffness: float, high: Array) -> None:
        self.coordinates, self.sides, self.stiffness = coordinates, sides, stiffness
        self.low, self.high = coordinates.low, high

    def residuals(self, points: Sequence[Array], run: Run) -> list[Array]:
        [point] = points
        results = _together([side.pricing(self.coordinates, point) for side in self.sides], run)
        parts = [side.residuals(each) for side, each in zip(self.sides, results, strict=True)]
        return [_joined([*parts, self.coordinates.penalties(point, self.stiffness)[0]])]

    def jacobian(self, point: Array, residuals: Array, run: Run) -> Array:
        results = _together([side.differentiating(self.coordinates, point) for side in self.sides], run)
        parts = [side.jacobian(each) for side, each in zip(self.sides, results, strict=True)]
        return _joined([*parts, self.coordinates.penalties(point, self.stiffness)[1]])


def _together(groups: Sequence[Batches], run: Run) -> list[list[Any]]:
    results = run([batch for group in groups for batch in group])
    return [[next(results) for _ in group] for group in groups]


def _joined(parts: Sequence[Array]) -> Array:
    """Each part's squares add up to a mean square. The optimiser wants each residual to be about 1 by itself."""
    joined: Array = np.concatenate(parts)
    return joined * math.sqrt(len(joined))
