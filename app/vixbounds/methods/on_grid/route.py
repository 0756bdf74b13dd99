"""Pricing on grids refines each expiry that is too wide, in rounds, while the budget lasts.

A round solves an expiry on three successive levels. What it leaves is the law of the VIX on each level, and a sample
of hedged paths. Neither depends on the strikes, so both are cached, and prices are always made from that same form.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, Simulation, one_batch, run, together
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.resources import Resources
from vixbounds.grids.grid import Distribution, Grid, extrapolate, extrapolation_error, limit
from vixbounds.grids.window import GridVariance, Window
from vixbounds.methods.bumps import Bumped, Stencil, scalars, with_parameter
from vixbounds.methods.on_grid.certificate import GROUPS, Certificate, HedgedPaths
from vixbounds.methods.on_grid.vix_law import BINS, VixLaws, plain_payoffs
from vixbounds.methods.task import Outcome, Task, Valuation, not_converged, with_every_error
from vixbounds.methods.training import cache_use
from vixbounds.models.base import Model, diffusion_of
from vixbounds.payoffs.shapes import Polyline
from vixbounds.payoffs.sums import PayoffSet
from vixbounds.schema.output import Caveat
from vixbounds.version import __version__

LEVELS = (1, 2, 3, 4, 6, 8, 12, 16)
"""Round n solves on the three levels from position n on."""

_KEY_VERSION = f"{__version__}-1"  # Raise the suffix when a mesh, a step or the form of a `Solution` changes.
MOST_NODES = 350_000  # This keeps a worker's memory flat and its batches short.
_PATHS = 64  # A certificate has this many paths, times the square of its level.
_MOST_READINGS = 2**20  # This limits paths × steps, which wait in memory for the backward solve.
_ABREAST = 4  # So many long certificates are under way at once.
PATHS_WORTH = 10**7  # A grid reaches all but about one path in this many.
# Halving a bump removes three quarters of a difference's error, or half of it where the price has a kink. And a
# sensitivity refines the law and the VIX together, so their errors can cancel, with no paths to check either.
_SENSITIVITY_MARGIN = 2.0


class Solution(NamedTuple):
    """A solution is what one round leaves of one expiry."""

    laws: VixLaws
    """The rows are the finest VIX under the fine, middle and coarse laws, then the middle VIX under the fine law."""
    paths: HedgedPaths

    def packed(self) -> Array:
        return np.concatenate([self.laws.vix, *self.laws.masses, *self.paths])

    @classmethod
    def unpacked(cls, numbers: Array | None, bins: int, paths: int) -> Self | None:
        """Anything of another size is a miss."""
        if numbers is None or numbers.size != 5 * bins + 3 * paths:
            return None
        laws = numbers[: 5 * bins].reshape(5, bins)
        return cls(VixLaws(laws[0], laws[1:]), HedgedPaths(*numbers[5 * bins :].reshape(3, paths)))


@dataclass
class _Solved:
    """What a request has solved for one expiry, by level, kept so that the next round can use it again."""

    laws: dict[int, Distribution] = field(default_factory=dict)
    variances: dict[int, GridVariance] = field(default_factory=dict)


class GridRoute:
    """Expiries are known by their positions in the task."""

    def __init__(self, task: Task, tolerance: float, max_paths: int, budget: float) -> None:
        """`budget` is in path steps. The first round is always run, and sensitivities have a second budget."""
        self._task, self._tolerance, self._max_paths, self._budget = task, tolerance, max_paths, budget
        self._diffusion, self._every = diffusion_of(task.model), list(range(len(task.maturities)))
        self._grids = {level: Grid(self._diffusion, level) for level in LEVELS}

    def work(self) -> float:
        price, slopes = max(self._budget, self._round_work(0, self._every)), self._slope_work(0)
        return price + (max(self._budget, slopes) if slopes else 0)

    def run(self, resources: Resources) -> Outcome:
        """Raise `UnstableGridError` if a grid cannot follow the model."""
        payoff_sets = [PayoffSet(maturity.payoffs) for maturity in self._task.maturities]
        valuations: dict[int, Valuation] = {}
        solved, hits, spent = {i: _Solved() for i in self._every}, list[bool](), 0.0
        for number in range(len(LEVELS) - 2):
            spent += self._round_work(number, list(solved))
            for i, solution in self._solutions(number, solved, hits, resources).items():
                valuations[i] = self._valuation(number, i, solution, payoff_sets[i])
            widths = {i: self._width(i, valuation) for i, valuation in valuations.items()}
            closeness = self._tolerance / max(self._tolerance, *widths.values())
            outcome = Outcome([valuations[i] for i in self._every], cache_use(hits), converged=closeness == 1)
            too_wide = sorted((i for i in solved if widths[i] > self._tolerance), key=widths.__getitem__, reverse=True)
            if not (affordable := self._affordable(number + 1, too_wide, outcome, self._budget - spent)):
                break
            resources.report(min(max(spent / self._budget, closeness), 0.99), outcome)
            solved = {i: solved[i] for i in sorted(affordable)}

        if not outcome.converged:
            outcome = outcome._replace(warnings=[self._shortfall(number, outcome, widths, spent)])
        if self._task.stencils:
            resources.report(0.5, outcome)
            outcome = outcome._replace(valuations=self._with_sensitivities(number, outcome, payoff_sets, resources))
        return outcome

    def _solutions(
        self, number: int, solved: dict[int, _Solved], hits: list[bool], resources: Resources
    ) -> dict[int, Solution]:
        """Return one round's solution for each expiry, from the cache or else from the grids."""
        certificates, bins = {i: self._certificate(number, i, self._max_paths) for i in solved}, _bins(number)
        # A user's own class has no fingerprint, so nothing of it is cached.
        keys = {i: self._key(each) for i, each in certificates.items()} if self._task.fingerprint else {}
        with resources.cache.claim(list(keys.values()), resources.executor.check):
            cached = {i: Solution.unpacked(resources.cache.get(keys[i]), bins, certificates[i].paths) for i in keys}
            found = {i: solution for i, solution in cached.items() if solution}
            hits += [i in found for i in solved]
            missing = {i: solved[i] for i in solved if i not in found}
            run(self._solve_grids(number, missing), resources.map)
            simulations = [
                Simulation(functools.partial(_certify, certificates[i], own, number), certificates[i].work)
                for i, own in missing.items()
            ]
            for i, (variance, solution) in zip(missing, resources.simulate(simulations, _ABREAST), strict=True):
                coarse, _, fine = _levels(number)
                del solved[i].laws[coarse]
                solved[i].variances = {fine: GridVariance(certificates[i].window, variance)}
                if keys:
                    resources.cache.put(keys[i], solution.packed())
                found[i] = solution
        return found

    def _solve_grids(self, number: int, solved: dict[int, _Solved]) -> Procedure[None]:
        """Add the laws on all three levels and the VIX on the middle one, where they are not there yet."""

        def march(level: int) -> Procedure[None]:
            lacking = [i for i in solved if level not in solved[i].laws]
            laws = yield from self._grids[level].distributions([self._task.expiries[i] for i in lacking])
            for i, law in zip(lacking, laws, strict=True):
                solved[i].laws[level] = law

        def window(level: int, i: int) -> Procedure[None]:
            if level not in solved[i].variances:
                solved[i].variances = {level: (yield from self._window(level, i).solve())}

        levels = _levels(number)
        yield from together([*map(march, reversed(levels)), *(window(levels[1], i) for i in solved)])

    def _valuation(self, number: int, i: int, solution: Solution, payoff_set: PayoffSet) -> Valuation:
        """The paths and the last two grids each measure the error of the grid's VIX. The interval holds both answers.

        An error that crosses zero at one strike does not at its neighbours, so each payoff takes the worst of them.
        """
        levels, payoffs = _levels(number), self._task.maturities[i].payoffs
        fine, middle, coarse, by_middle_vix = solution.laws.payoffs(payoff_set)
        (prices, *_), law_error = limit(levels, coarse, middle, fine)
        corrections = solution.paths.corrections(payoff_set, self._diffusion.floor)
        by_grids, by_paths = extrapolate(levels[1:], by_middle_vix, fine) - fine, Estimates.of(corrections.tangent)
        disagreement = np.maximum(np.abs(by_paths.value - by_grids[0]) - by_paths.stderr, 0)
        kinks = [(row, *kink) for row, each in enumerate(payoffs) if isinstance(each, Polyline) for kink in each.kinks]
        rows, strikes, turns = np.reshape(kinks, (-1, 3)).T
        binning = np.bincount(rows.astype(int), np.abs(turns) * solution.laws.binning_error(strikes), len(payoffs))
        centre = prices[:, None] + corrections.tangent
        return Valuation(
            lower=Estimates.of(centre - corrections.below),
            upper=Estimates.of(centre + corrections.above),
            paths=len(solution.paths.weights),
            steps=self._grids[levels[-1]].steps_to(self._task.expiries[i]),
            window_steps=len(self._window(levels[-1], i).steps),
            regression=Estimates(prices, np.zeros_like(prices), GROUPS),
            step_error=law_error.max(axis=0) + extrapolation_error(by_grids).max(axis=0) + disagreement + binning,
        ).with_least_errors(payoffs, 2 * prices[0] ** 2, PATHS_WORTH)

    def _window(self, level: int, i: int) -> Window:
        return Window(self._grids[level], self._task.expiries[i], self._task.window)

    def _certificate(self, number: int, i: int, max_paths: int) -> Certificate:
        window = self._window(_levels(number)[-1], i)
        paths = min(_PATHS * window.grid.level**2, _MOST_READINGS // len(window.steps), max_paths)
        return Certificate(window, GROUPS * max(paths // GROUPS, 1), (self._task.seed, Purpose.WINDOW, number))

    def _key(self, certificate: Certificate) -> str:
        window = certificate.window
        parts = [self._task.fingerprint, window.expiry, window.length, certificate.paths, certificate.key]
        return f"vixbounds:grid:{_KEY_VERSION}:{hashlib.sha256(repr(parts).encode()).hexdigest()}"

    def _round_work(self, number: int, chosen: Sequence[int]) -> float:
        """Return a round's work, whatever the cache holds, and as if `max_paths` did not limit the paths."""
        expiries, levels = sorted(self._task.expiries[i] for i in chosen), _levels(number)
        marches = sum(self._grids[level].march_work(expiries) for level in (levels[-1:] if number else levels))
        windows = 0 if number else sum(self._window(levels[1], i).work for i in chosen)
        return marches + windows + sum(self._certificate(number, i, _MOST_READINGS).work for i in chosen)

    def _can_run(self, number: int) -> bool:
        return number + 2 < len(LEVELS) and math.prod(self._grids[_levels(number)[-1]].shape) <= MOST_NODES

    def _affordable(self, number: int, too_wide: Sequence[int], outcome: Outcome, work_left: float) -> Sequence[int]:
        """Return as many of the widest expiries as this round can take."""
        if too_wide and self._can_run(number) and self._rounding(outcome) <= self._tolerance:
            for count in range(len(too_wide), 0, -1):
                if self._round_work(number, too_wide[:count]) <= work_left:
                    return too_wide[:count]
        return []

    def _width(self, i: int, valuation: Valuation) -> float:
        """Return the greatest half-width, in VIX points."""
        return self._task.maturities[i].worst(valuation.half_widths(self._task.confidence), float(valuation.price[0]))

    def _rounding(self, outcome: Outcome) -> float:
        pairs = zip(self._task.maturities, outcome.valuations, strict=True)
        return max(maturity.rounding(valuation, self._task.confidence) for maturity, valuation in pairs)

    def _shortfall(self, number: int, outcome: Outcome, widths: dict[int, float], spent: float) -> Caveat:
        """`number` is that of the last round."""
        widest, too_wide = max(widths, key=widths.__getitem__), [i for i in widths if widths[i] > self._tolerance]
        cause, remedy = "the finest grid, so a larger budget will not help", "Ask"
        if (rounding := self._rounding(outcome)) > self._tolerance:
            cause = f"rounding, which alone leaves {rounding:.2g} whatever the budget, so the run stopped at once"
        elif self._can_run(number + 1):
            wanted = 1.06 * self._max_paths * (spent + self._round_work(number + 1, too_wide)) / self._budget
            cause, remedy = "the budget", f"For a finer grid raise max_paths to at least {wanted:.2g}, or ask"
        advice = f"It is limited by {cause}. {remedy} for a tolerance of {1.06 * widths[widest]:.2g}."
        return not_converged(widths[widest], self._task.expiries[widest], self._tolerance, advice)

    def _with_sensitivities(
        self, last: int, outcome: Outcome, payoff_sets: Sequence[PayoffSet], resources: Resources
    ) -> list[Valuation]:
        """Add the differences between bumped models, on the levels of the last round if those can be afforded.

        The first round's levels are too coarse to show how good a slope is, so the second's are preferred.
        """
        task, found = self._task, [dict[str, Estimates]() for _ in self._every]
        levels = _levels(next((n for n in range(max(last, 1), 0, -1) if self._slope_work(n) <= self._budget), 0))

        def difference(stencil: Stencil, level: int) -> Procedure[list[Array]]:
            solves = (plain_payoffs(grid, task.expiries, task.window, payoff_sets) for grid in _bumped(stencil, level))
            weights = [bumped.weight for bumped in stencil]
            return [np.tensordot(weights, tables, 1) for tables in zip(*(yield from together(solves)), strict=True)]

        for name, stencil in task.stencils.items():
            differences = [difference(stencil, level) for level in levels]
            differences.append(difference(_halved(task.model, name, stencil), levels[0]))
            by_expiry = zip(*run(together(differences), resources.map), strict=True)
            for i, (coarse, middle, fine, closer) in enumerate(by_expiry):
                (slopes, *_), error = limit(levels, coarse, middle, fine)
                found[i][name] = with_every_error(
                    Estimates(slopes, np.zeros_like(slopes), GROUPS),
                    _SENSITIVITY_MARGIN * (error + np.abs(closer - coarse)).max(axis=0),
                    stencil=stencil,
                    maturity=task.maturities[i],
                    future=float(outcome.valuations[i].price[0]),
                    paths=PATHS_WORTH,
                    confidence=task.confidence,
                )
        return [replace(each, sensitivities=own) for each, own in zip(outcome.valuations, found, strict=True)]

    def _slope_work(self, number: int) -> float:
        task, levels = self._task, [_levels(number)[0], *_levels(number)]
        grids = [grid for stencil in task.stencils.values() for level in levels for grid in _bumped(stencil, level)]
        windows = (Window(grid, expiry, task.window) for grid in grids for expiry in task.expiries)
        return sum(grid.march_work(task.expiries) for grid in grids) + sum(window.work for window in windows)


def _levels(number: int) -> Sequence[int]:
    return LEVELS[number : number + 3]


def _bins(number: int) -> int:
    return BINS * _levels(number)[-1]


def _certify(certificate: Certificate, solved: _Solved, number: int) -> Procedure[tuple[Array, Solution]]:
    """Return the finest u at expiry, which the next round needs, and the solution."""
    coarse, middle, fine = (solved.laws[level] for level in _levels(number))
    variance, paths = yield from certificate.issue(fine)
    pairs = [(fine, variance), (middle, variance), (coarse, variance), (fine, solved.variances[_levels(number)[1]])]
    return variance.integral, Solution((yield from one_batch(VixLaws.of, pairs, _bins(number))), paths)


def _bumped(stencil: Stencil, level: int) -> list[Grid]:
    diffusions = [diffusion_of(bumped.model) for bumped in stencil]
    return [Grid(diffusion, level, template=diffusions[-1]) for diffusion in diffusions]


def _halved(model: Model, name: str, stencil: Stencil) -> Stencil:
    """A bump of the spot is not small beside a short expiry's range, so the difference's own error is measured."""

    def halfway(bumped: Model) -> Model:
        return with_parameter(model, name.split("."), (dict(scalars(model))[name] + dict(scalars(bumped))[name]) / 2)

    return [Bumped(2 * weight, halfway(bumped), step / 2) for weight, bumped, step in stencil]
