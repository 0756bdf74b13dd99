"""A grid holds the meshes and time steps of one level of refinement, and marches along them.

The model alone fixes the meshes and the times of one forward march. Every expiry branches from that march, so it costs
little to add one, and its law does not depend on which others were asked for. No one mesh serves both a week and a
year, so the masses move to a wider one each time their spread has doubled.

The spacings in x and in time are proportional to 1 / level, and those of the factors nearly so. Three levels
therefore show the limit.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import LONGEST_WORK, Procedure, one_batch, together
from vixbounds.grids.diffusion import COINCIDENT, Diffusion
from vixbounds.grids.mesh import Mesh
from vixbounds.grids.transition import NodalLeverage, Transition

T = TypeVar("T")

# By the number of factors, these are the cells for each level: along the factor that moves V most, along another, and
# along x. A factor has one level more, since its errors start larger and then fall faster, at order four.
CELLS = ((256,), (12, 64), (8, 4, 28))
_STEPS, _WINDOW_STEPS = 7, 5  # At level 1, there are so many for each √horizon, and so many through a window.
_STEPS_A_REVERSION, _MOST_STEPS = 2, 80  # A fast factor takes more for each √horizon, up to a limit.
_FIRST_HORIZON, _HORIZON_GROWTH = 1 / 64, 4

_STEP_OVERHEAD = 12_000  # Work is counted in path steps. This is what Python spends on a step however small it is.
_MOST_MASS = 3.0  # This bounds the sum of absolute masses. A point starts at up to 1.25 for each dimension.

_DOUBTED_SHARE = 0.25
# If errors fall only as 1 / level, the extrapolations lag behind the limit, by up to this times their difference.
_FIRST_ORDER_MARGIN = 3.0


class UnstableGridError(Exception):
    """The masses oscillate and grow, so that no error estimate would mean anything."""


class Distribution(NamedTuple):
    """The law of the state at one time is held as masses on the nodes of a mesh."""

    horizon: float
    mesh: Mesh
    masses: Array
    """A march can carry other, signed masses after the law's own, along a first dimension more."""

    def option_prices(self, strikes: Array) -> Array:
        """Price the out-of-the-money options on the index, which starts at 1."""
        return self.masses.reshape(-1, len(self.mesh.index)).sum(axis=0) @ self.mesh.index.option_payoffs(strikes)


class Leg(NamedTuple):
    """A time step, and the horizon of the mesh on which it is taken."""

    start: float
    end: float
    horizon: float


class _Step(NamedTuple):
    start: float
    end: float
    expiry: float | None
    """The step is on the branch to this expiry, or else on the march itself."""


@dataclass(frozen=True)
class Grid:
    diffusion: Diffusion
    level: int
    cells: Sequence[int] | None = None
    """The cells along each axis, in place of `CELLS`."""
    stops: tuple[float, ...] = ()
    """Steps land on these times as they do on the diffusion's breaks."""
    first_horizon: float = _FIRST_HORIZON
    template: Diffusion | None = None
    """Another diffusion with as many factors, whose nodes are used so that the errors of the two cancel."""
    _meshes: dict[float, Mesh] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def through(cls, stops: Sequence[float], diffusion: Diffusion, level: int, cells: Sequence[int] | None) -> Self:
        """A calibration knows all its increasing expiries, so its march lands on each and needs no branches."""
        return cls(diffusion, level, cells, tuple(stops), min(stops[0], _FIRST_HORIZON))

    def stopping_at(self, time: float) -> Self:
        return replace(self, stops=tuple(sorted({*self.stops, time})))

    def for_nearby(self, diffusion: Diffusion) -> Self:
        """Return a grid with these very meshes and steps for a diffusion near this one, so that their errors cancel."""
        nearby = replace(self, diffusion=replace(diffusion, pace=self.diffusion.pace), template=self.diffusion)
        nearby._meshes.update(self._meshes)
        return nearby

    @functools.cached_property
    def shape(self) -> list[int]:
        template = self.template or self.diffusion
        *factors, index = self.cells or CELLS[len(template.factors)]
        if len(factors) == 2 and template.minor_factor(1.0) == 0:
            factors.reverse()
        return [*((self.level + 1) * cells + 1 for cells in factors), self.level * index + 1]

    @property
    def step_work(self) -> float:
        *factors, index = self.shape
        return _STEP_OVERHEAD + 10 * index + 2 * math.prod(self.shape) + sum(n**3 for n in factors) / 200

    def mesh(self, horizon: float) -> Mesh:
        """Return a mesh that holds the diffusion up to the horizon."""
        if horizon not in self._meshes:
            self._meshes[horizon] = (self.template or self.diffusion).mesh(horizon, self.shape)
        return self._meshes[horizon]

    def horizon(self, time: float) -> float:
        """Return the horizon of the mesh on which the march reaches this time."""
        horizon = self.first_horizon
        while 0 < horizon < time:
            horizon *= _HORIZON_GROWTH
        return horizon

    def march_times(self, end: float) -> list[float]:
        """Return the times of the march's steps, as far as it goes without passing `end`."""
        edges = self._march_edges(end)
        return self._cut(edges[: bisect.bisect_right(edges, end + COINCIDENT)])

    def legs(self, dates: Iterable[float]) -> list[Leg]:
        """Return the march's steps from the first of these dates to the last, cut afresh to land on each."""
        dates = sorted(set(dates))
        inside = (edge for edge in self._march_edges(dates[-1]) if dates[0] < edge < dates[-1])
        edges = sorted([*dates, *_apart_from(dates, inside)])
        return [Leg(start, end, self.horizon(end)) for start, end in itertools.pairwise(self._cut(edges))]

    def _march_edges(self, end: float) -> list[float]:
        edges, horizon = [0.0], self.first_horizon
        while edges[-1] < end:
            # The periods are even in √t, because the law starts as a point.
            count = min(max(_STEPS, _STEPS_A_REVERSION * self.diffusion.pace * horizon), _MOST_STEPS)
            edges += self._periods(edges[-1], horizon, math.sqrt(horizon) / count, power=2)[1:]
            horizon *= _HORIZON_GROWTH
        return edges

    def window_times(self, expiry: float, window: float) -> list[float]:
        count = min(max(_WINDOW_STEPS, 1.5 * _STEPS_A_REVERSION * self.diffusion.pace * window), _MOST_STEPS)
        return self._cut(self._periods(expiry, expiry + window, window / count, power=1))

    def chunks(self, steps: Sequence[T], cost: float = 1.0) -> Iterator[Sequence[T]]:
        """Split the steps into runs that each make a batch, if a step takes `cost` times the work of a plain one."""
        count = min(math.ceil(len(steps) * cost * self.step_work / LONGEST_WORK), len(steps))
        return (steps[len(steps) * i // count : len(steps) * (i + 1) // count] for i in range(count))

    def today(self) -> Distribution:
        mesh, point = self.mesh(self.first_horizon), [*(factor.start for factor in self.diffusion.factors), 0.0]
        lines = (axis.interpolation(np.array([y]))[0] for axis, y in zip(mesh.axes, point, strict=True))
        return Distribution(self.first_horizon, mesh, functools.reduce(np.multiply.outer, lines))

    def ready_for(self, law: Distribution, end: float) -> Distribution:
        """Return the same law, on the mesh of the step that ends at this time."""
        if (horizon := self.horizon(end)) == law.horizon:
            return law
        return Distribution(horizon, self.mesh(horizon), self.mesh(horizon).masses_from(law.mesh, law.masses))

    def values_on(self, horizon: float, source: float, values: Array) -> Array:
        """Return values on the mesh of `horizon`, from those on the mesh of `source`."""
        return values if horizon == source else self.mesh(horizon).values_from(self.mesh(source), values)

    def stepped(
        self, law: Distribution, start: float, end: float, leverage: NodalLeverage | None = None
    ) -> Distribution:
        """Take one step of the march. `leverage` stands in for the diffusion's own."""
        law = self.ready_for(law, end)
        return law._replace(masses=Transition(self.diffusion, law.mesh, start, end, leverage).forward(law.masses))

    def distributions(self, expiries: Sequence[float]) -> Procedure[list[Distribution]]:
        """Return the law at each of these increasing expiries."""
        found = yield from together(grid.march(own) for grid, own in self._marches(expiries))
        return list(itertools.chain.from_iterable(found))

    def march_work(self, expiries: Sequence[float]) -> float:
        return self.step_work * sum(len(grid._steps(own)) for grid, own in self._marches(expiries))

    def steps_to(self, expiry: float) -> int:
        [(grid, own)] = self._marches([expiry])
        return sum(step.end > step.start for step in grid._steps(own))

    def _marches(self, expiries: Sequence[float]) -> list[tuple["Grid", Sequence[float]]]:
        """An expiry that comes before the first horizon would be lost on its mesh, so it has a march of its own."""
        early = bisect.bisect_left(expiries, self.first_horizon)
        marches: list[tuple[Grid, Sequence[float]]]
        marches = [(replace(self, first_horizon=expiry), [expiry]) for expiry in expiries[:early]]
        return [*marches, (self, expiries[early:])] if expiries[early:] else marches

    def _steps(self, expiries: Sequence[float]) -> list[_Step]:
        """List the steps of the march, with each expiry's branch after the last whole period before it."""
        times, steps, done = self.march_times(expiries[-1]), [], 0
        for expiry in expiries:
            fork = (bisect.bisect_right(times, expiry) - 1) // self.level * self.level
            steps += [_Step(*pair, None) for pair in itertools.pairwise(times[done : fork + 1])]
            branch = [times[fork], expiry]
            branch = self._cut(branch) if expiry - times[fork] > COINCIDENT else branch
            steps += [_Step(*pair, expiry) for pair in itertools.pairwise(branch)]
            done = fork
        return steps

    def march(
        self, expiries: Sequence[float], since: tuple[float, Distribution | None] = (0.0, None)
    ) -> Procedure[list[Distribution]]:
        """Return the laws at expiries from the first horizon on, starting from today or from given masses at a stop."""
        (start, march), branch, found = since, None, []
        for steps in self.chunks([step for step in self._steps(expiries) if step.start >= start]):
            march, branch, reached = yield from one_batch(self._advance, march, branch, steps)
            found += reached
        return found

    def _advance(
        self, march: Distribution | None, branch: Distribution | None, steps: Sequence[_Step]
    ) -> tuple[Distribution, Distribution, list[Distribution]]:
        """Return the march and the open branch after these steps, and the laws at the expiries that they reach."""
        march = march or self.today()
        branch, reached = branch or march, []
        for start, end, expiry in steps:
            if end > start:
                branch = self.stepped(branch, start, end)
            if expiry is None:
                march = branch
            elif end == expiry:
                if not np.abs(branch.masses.ravel()[: math.prod(self.shape)]).sum() < _MOST_MASS:
                    raise UnstableGridError
                reached.append(branch)
                branch = march
        return march, branch, reached

    @functools.cached_property
    def _breaks(self) -> list[float]:
        """A stop stands for the surface's rows just before and after it."""
        return sorted({*self.stops, *_apart_from(self.stops, self.diffusion.breaks)})

    def _periods(self, start: float, end: float, longest: float, power: int) -> list[float]:
        """Return the edges of periods that cross no break. In t^(1 / power) they are even, up to about `longest`."""
        breaks = [start]
        for time in self._breaks[bisect.bisect_right(self._breaks, start) :]:
            if breaks[-1] + COINCIDENT < time < end - COINCIDENT:
                breaks.append(time)
        edges = [start]
        for early, late in itertools.pairwise([*breaks, end]):
            low, high = early ** (1 / power), late ** (1 / power)
            count = max(math.ceil((high - low) / longest - 0.2), 1)
            edges += [*((low + (high - low) * i / count) ** power for i in range(1, count)), late]
        return edges

    def _cut(self, edges: Sequence[float]) -> list[float]:
        """Cut each period into `level` equal steps."""
        periods = itertools.pairwise(edges)
        return [*(a + (b - a) * i / self.level for a, b in periods for i in range(self.level)), edges[-1]]


def _apart_from(dates: Sequence[float], times: Iterable[float]) -> Iterator[float]:
    """Yield the times that coincide with none of these increasing dates."""
    return (t for t in times if bisect.bisect(dates, t - COINCIDENT) == bisect.bisect(dates, t + COINCIDENT))


def extrapolate(levels: Sequence[int], coarse: Array, fine: Array) -> Array:
    """Apply Richardson's rule to two levels, whose errors fall as 1 / level²."""
    return fine + (fine - coarse) / ((levels[1] / levels[0]) ** 2 - 1)


def limit(levels: Sequence[int], coarse: Array, middle: Array, fine: Array) -> tuple[Array, Array]:
    """Return the limit that three levels point to, and an estimate of its error.

    Each pair of levels extrapolates. The error is how far the two answers differ, plus a share of what the last
    extrapolation added. Both would have to vanish at once to mislead.
    """
    early, late = extrapolate(levels[:2], coarse, middle), extrapolate(levels[1:], middle, fine)
    lagging = (late - early) * (late - fine) > 0
    return late, np.abs(late - early) * np.where(lagging, _FIRST_ORDER_MARGIN, 1) + extrapolation_error(late - fine)


def extrapolation_error(added: Array) -> Array:
    """Return the error allowed to what Richardson's rule adds."""
    return _DOUBTED_SHARE * np.abs(added)
