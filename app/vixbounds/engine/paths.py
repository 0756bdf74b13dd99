"""A time grid passes through every expiry, and a model is walked along its steps."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Dynamics, State, Step, Traits
from vixbounds.engine.randomness import Key, join_arrivals
from vixbounds.engine.steps import JumpRates, RandomSteps

PRECISION: type[np.floating] = np.float32
"""Paths have this precision. Sums and solves are in float64."""

COARSEST = 4
"""One step of the coarsest of three grids spans this many steps of the finest."""
THREE_GRIDS = 1 + 1 / 2 + 1 / 4
"""Walking all three takes this many times the work of the finest."""


class TimeGrid(NamedTuple):
    times: tuple[float, ...]
    stops: tuple[int, ...]
    """The steps taken on reaching each expiry."""


def step_count(span: float, time_step: float) -> int:
    """Return the fewest equal steps no longer than `time_step`, forgiving rounding: 0.07 / 0.01 is 7."""
    return max(1, math.ceil(span / time_step * (1 - 1e-6))) if span > 0 else 0


def equal_times(start: float, span: float, steps: int) -> tuple[float, ...]:
    return tuple(np.linspace(start, start + span, steps + 1).tolist())


def spans(expiries: Sequence[float]) -> list[float]:
    return [end - start for start, end in itertools.pairwise([0.0, *expiries])]


def grid_through(expiries: Sequence[float], counts: Sequence[int], grading: float = 0.0) -> TimeGrid:
    """Lay `counts[i]` steps up to expiry i from the one before.

    `grading`, from 0 to 1, shortens the steps just before an expiry, where the payoff is not yet smoothed
    by diffusion and a scheme errs the most.
    """
    times = [0.0]
    for expiry, span, count in zip(expiries, spans(expiries), counts, strict=True):
        left = np.linspace(1, 0, count + 1)[1:]
        times += (expiry - span * left * (1 - grading + grading * left)).tolist()
    return TimeGrid(tuple(times), tuple(itertools.accumulate(counts)))


def equal_grid(expiries: Sequence[float], time_step: float) -> TimeGrid:
    return grid_through(expiries, [step_count(span, time_step) for span in spans(expiries)])


def initial_state(dynamics: Dynamics, paths: int) -> State:
    return tuple(np.full(paths, value, PRECISION) for value in dynamics.start())


def unweighted(rate: float | None) -> JumpRates | None:
    """Draw the jumps at their true rate."""
    return None if rate is None else JumpRates(rate, rate)


def random_steps(
    traits: Traits, times: Sequence[float], paths: int, key: Key, *, antithetic: bool = False
) -> Iterator[Step]:
    """Return plain pseudo-random steps, from first to last."""
    steps = RandomSteps(traits.factors, unweighted(traits.jump_rate), times, paths, key, antithetic)
    return steps.over(range(len(times) - 1), PRECISION)


def advanced(dynamics: Dynamics, state: State, steps: Iterable[Step]) -> State:
    for step in steps:
        state = dynamics.advance(state, step)
    return state


def walk(dynamics: Dynamics, paths: int, steps: Iterator[Step], stops: Iterable[int]) -> Iterator[State]:
    """Yield the state after each number of steps in `stops`."""
    state = initial_state(dynamics, paths)
    for taken, stop in itertools.pairwise([0, *stops]):
        state = advanced(dynamics, state, itertools.islice(steps, stop - taken))
        yield state


def walk_twice(
    dynamics: Dynamics, paths: int, steps: Iterator[Step], stops: Iterable[int]
) -> Iterator[tuple[State, State]]:
    """Yield the states of `walk`, beside those of the same paths with steps twice as long."""
    fine = coarse = initial_state(dynamics, paths)
    for taken, stop in itertools.pairwise([0, *stops]):
        for pair in itertools.islice(zip(steps, steps, strict=True), (stop - taken) // 2):
            fine, coarse = advanced(dynamics, fine, pair), dynamics.advance(coarse, _merged(*pair))
        yield fine, coarse


def fours(steps: Iterable[Step]) -> Iterator[Sequence[Step]]:
    return zip(*[iter(steps)] * COARSEST, strict=True)


def on_three_grids(four: Sequence[Step]) -> tuple[Sequence[Step], ...]:
    """Return the same Brownian and Poisson paths in four steps, in two, and in one."""
    two = _merged(*four[:2]), _merged(*four[2:])
    return four, two, [_merged(*two)]


def _merged(first: Step, second: Step) -> Step:
    length = first.length + second.length
    share = first.length / length if length else 0.5
    shocks = math.sqrt(share) * first.shocks + math.sqrt(1 - share) * second.shocks
    arrivals = join_arrivals(first.arrivals, second.arrivals) if first.arrivals and second.arrivals else None
    return Step(first.time, length, shocks, arrivals)
