"""The law of a future or a spread at expiry is found on three levels, which show its limit and estimate the error.

No paths check it, so the two bounds are the price itself. A level's law does not depend on the strikes, and is cached.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, one_batch, run, together
from vixbounds.engine.bounds import Groups
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.resources import Resources
from vixbounds.grids.grid import Grid, limit
from vixbounds.grids.window import vix_on_the_march
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.on_grid.certificate import GROUPS
from vixbounds.methods.on_grid.dynamics import futures_at
from vixbounds.methods.on_grid.route import LEVELS, MOST_NODES, PATHS_WORTH
from vixbounds.methods.on_grid.vix_law import BINS, VixLaws
from vixbounds.methods.rolled import quadrature
from vixbounds.methods.rolled.quadrature import has_quadrature
from vixbounds.methods.task import Maturity, Outcome, Task, Valuation, not_converged, with_every_error
from vixbounds.methods.training import cache_use
from vixbounds.models.base import Model, diffusion_of, needs_grid
from vixbounds.payoffs.contracts import Fixing
from vixbounds.payoffs.sums import PolylineSet
from vixbounds.version import __version__

_KEY_VERSION = f"{__version__}-1"  # Raise the suffix when a mesh, a step or the form of a law changes.
_MARGIN = 2.0  # The law and the future are refined together, so their errors can cancel, with no paths to show it.
_NEIGHBOURS = (0.0, -0.5, 0.5)  # Errors are also read this many standard deviations to either side of each strike.
_FIRST_HORIZONS = (1e-5, 1 / 64)
_MOST_QUADRATURE_LEVEL = 6


def can_roll_back(task: Task) -> bool:
    return has_quadrature(task.model) or needs_grid(task.model, task.horizon)


class RolledRoute:
    def __init__(self, task: Task, tolerance: float, budget: float) -> None:
        """`budget` is in path steps, and the first round is always run."""
        self._task, self._tolerance, self._budget = task, tolerance, budget
        self._laws: dict[tuple[Fixing, int], VixLaws] = {}
        self._hits: list[bool] = []

    def work(self) -> float:
        first = sum(self._work(each.fixing, level) for each in self._task.maturities for level in LEVELS[:3])
        return max(self._budget, first) + first * sum(map(len, self._task.stencils.values()))

    def run(self, resources: Resources) -> Outcome:
        """Raise `UnstableGridError` if a grid cannot follow the model."""
        task, work_left = self._task, self._budget
        valuations: dict[Fixing, Valuation] = {}
        unfinished, widths = list(task.maturities), dict[Fixing, float]()
        for number in range(len(LEVELS) - 2):
            levels = LEVELS[number : number + 3]
            work_left -= self._solve([(each.fixing, level) for each in unfinished for level in levels], resources)
            for each in unfinished:
                valuation = valuations[each.fixing] = self._valuation(each, levels)
                widths[each.fixing] = each.worst(valuation.half_widths(task.confidence), float(valuation.price[0]))
            unfinished = [each for each in unfinished if widths[each.fixing] > self._tolerance]
            outcome = Outcome([valuations[each.fixing] for each in task.maturities], cache_use(self._hits))
            work = sum(self._work(each.fixing, level) for each in unfinished for level in LEVELS[number + 3 :][:1])
            if not 0 < work <= work_left:
                break
            resources.report(1 - work_left / self._budget, outcome)

        if unfinished:
            widest, is_last = max(widths, key=widths.__getitem__), not 0 < work < math.inf
            cause = (
                "the finest mesh, so a larger budget will not help. Ask" if is_last else "max_paths. Raise it, or ask"
            )
            advice = f"It is limited by {cause} for a tolerance of {1.06 * widths[widest]:.2g}."
            warning = not_converged(widths[widest], widest.years, self._tolerance, advice)
            outcome = outcome._replace(converged=False, warnings=[warning])
        pairs = zip(task.maturities, outcome.valuations, strict=True)
        return outcome._replace(valuations=[self._with_sensitivities(*pair, resources) for pair in pairs])

    def _solve(self, wanted: Sequence[tuple[Fixing, int]], resources: Resources) -> float:
        """Add the laws that are lacking, and return their work, whatever the cache holds."""
        task, lacking = self._task, [each for each in wanted if each not in self._laws]
        keys = {each: self._key(*each) for each in lacking} if task.fingerprint else {}
        with resources.cache.claim(list(keys.values()), resources.executor.check):
            for (fixing, level), key in keys.items():
                if (numbers := resources.cache.get(key)) is not None and numbers.size == 2 * BINS * level:
                    self._laws[fixing, level] = VixLaws(numbers[: BINS * level], numbers[None, BINS * level :])
            self._hits += [each in self._laws for each in lacking]
            missing = [each for each in reversed(lacking) if each not in self._laws]
            found = run(together(_law(task.model, task.model, task.window, *each) for each in missing), resources.map)
            for each, law in zip(missing, found, strict=True):
                self._laws[each] = law
                if keys:
                    resources.cache.put(keys[each], np.append(*law))
        return sum(self._work(*each) for each in lacking)

    def _key(self, fixing: Fixing, level: int) -> str:
        parts = [self._task.fingerprint, tuple(fixing), self._task.window, level]
        return f"vixbounds:rolled:{_KEY_VERSION}:{hashlib.sha256(repr(parts).encode()).hexdigest()}"

    def _work(self, fixing: Fixing, level: int) -> float:
        """A level that is too fine to run has infinite work."""
        if has_quadrature(self._task.model):
            return quadrature.work(fixing, level) if level <= _MOST_QUADRATURE_LEVEL else math.inf
        grid = _grid(self._task.model, self._task.model, fixing, level)
        steps = len(grid.legs([0.0, max(fixing.futures) + self._task.window]))
        return steps * grid.step_work if math.prod(grid.shape) <= MOST_NODES else math.inf

    def _valuation(self, maturity: Maturity, levels: Sequence[int]) -> Valuation:
        lines, laws = PolylineSet(maturity.payoffs), [self._laws[maturity.fixing, level] for level in levels]
        (values, [masses]), finest = laws[-1], laws[-1]
        (prices, *_), errors = limit(levels, *(_payoffs(lines, law, _deviation(finest)) for law in laws))
        exact = Estimates(prices, np.zeros_like(prices), GROUPS)
        step_error = _MARGIN * errors.max(axis=0) + abs(lines.turns) @ finest.binning_error(lines.strikes)
        steps = 0
        if not has_quadrature(model := self._task.model):
            steps = len(_grid(model, model, maturity.fixing, levels[-1]).legs([0.0, maturity.expiry]))
        valuation = Valuation(exact, exact, paths=0, steps=steps, window_steps=0, step_error=step_error)
        return valuation.with_least_errors(maturity.payoffs, masses @ values**2, PATHS_WORTH)

    def _with_sensitivities(self, maturity: Maturity, valuation: Valuation, resources: Resources) -> Valuation:
        task, lines, levels = self._task, PolylineSet(maturity.payoffs), LEVELS[:3]
        deviation = _deviation(self._laws[maturity.fixing, levels[-1]])

        def difference(stencil: Stencil, level: int) -> Procedure[Array]:
            solves = (_law(each.model, task.model, task.window, maturity.fixing, level) for each in stencil)
            tables = [_payoffs(lines, law, deviation) for law in (yield from together(solves))]
            return np.tensordot([each.weight for each in stencil], tables, 1)

        def slope(stencil: Stencil) -> Estimates:
            differences = run(together(difference(stencil, level) for level in levels), resources.map)
            (slopes, *_), errors = limit(levels, *differences)
            return with_every_error(
                Estimates(slopes, np.zeros_like(slopes), GROUPS),
                _MARGIN * errors.max(axis=0),
                stencil=stencil,
                maturity=maturity,
                future=float(valuation.price[0]),
                paths=PATHS_WORTH,
                confidence=task.confidence,
            )

        return replace(valuation, sensitivities={name: slope(stencil) for name, stencil in task.stencils.items()})


def _law(model: Model, template: Model, window: float, fixing: Fixing, level: int) -> Procedure[VixLaws]:
    """Return the law of what the fixing observes. A grid has the nodes that suit `template`."""
    if has_quadrature(template):
        masses, values = yield from one_batch(quadrature.by_quadrature, model, fixing, window, level)
    else:
        grid = _grid(model, template, fixing, level)
        [law], values = yield from together([grid.march([fixing.years]), _rolled_back(grid, fixing, window)])
        masses = law.masses
    return (yield from one_batch(_binned, masses, values, BINS * level))


def _grid(model: Model, template: Model, fixing: Fixing, level: int) -> Grid:
    stops = tuple(sorted({fixing.years, *fixing.futures}))
    first_horizon = float(np.clip(fixing.years, *_FIRST_HORIZONS))
    grid = Grid(diffusion_of(template), level, stops=stops, first_horizon=first_horizon)
    return grid if model is template else grid.for_nearby(diffusion_of(model))


def _rolled_back(grid: Grid, fixing: Fixing, window: float) -> Procedure[Array]:
    settlements, signs = zip(*sorted((settlement, sign) for sign, settlement in fixing.legs), strict=True)
    vix = yield from vix_on_the_march(grid, settlements, window)
    futures = yield from futures_at(grid, [fixing.years] * len(vix), settlements, vix)
    return functools.reduce(np.add, map(np.multiply, signs, futures))


def _binned(masses: Array, values: Array, bins: int) -> VixLaws:
    """Bins are made for a positive number, so a spread is lifted while it is binned."""
    lift = 1 - 2 * min(float(values[np.abs(masses) > 1e-15].min()), 0)
    law = VixLaws.binned([(masses, values + lift)], bins)
    return law._replace(vix=law.vix - lift)


def _deviation(law: VixLaws) -> float:
    values, [masses] = law
    return math.sqrt(np.abs(masses) @ np.square(values - masses @ values))


def _payoffs(lines: PolylineSet, law: VixLaws, deviation: float) -> Array:
    """Return the prices, in the shape (`_NEIGHBOURS`, payoffs)."""
    (values, [masses]), count = law, len(_NEIGHBOURS)
    shifted = np.add.outer(np.multiply(_NEIGHBOURS, deviation), values).ravel()
    return lines.totals(shifted, np.tile(masses, count), Groups(np.arange(count).repeat(len(values)), count)).T
