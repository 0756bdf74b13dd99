"""Values roll back between any two dates of a grid, across its meshes. Claims that overlap share their steps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, one_batch
from vixbounds.grids.diffusion import COINCIDENT
from vixbounds.grids.grid import Grid, Leg
from vixbounds.grids.transition import Transition

_COST_OF_ANOTHER_CLAIM = 0.4  # as a share of a step, whose coefficients it shares


class Claim(NamedTuple):
    """What is paid at `end`, to be valued at `start` as a function of the point, on the mesh of `horizon`."""

    start: float
    end: float
    horizon: float
    payoff: Array | None = None
    """A function on the mesh of the leg that ends at `end`. With none, the claim pays ∫σ² dt from `start` to `end`."""

    def is_open(self, leg: Leg) -> bool:
        return self.start <= leg.start and (leg.start == self.start or leg.start < self.end - COINCIDENT)

    def accrues(self, leg: Leg) -> float:
        """Return the share of the leg's variance that the claim is paid. Its end may fall inside the leg."""
        return 0.0 if self.payoff is not None else min((self.end - leg.start) / (leg.end - leg.start), 1.0)


class _Open(NamedTuple):
    """The values of the claims that have been met and not yet finished, by their positions."""

    horizon: float
    values: dict[int, Array]


def roll_back(grid: Grid, legs: Sequence[Leg], claims: Sequence[Claim]) -> Procedure[list[Array]]:
    """Return E[what each claim pays | the point at its start]. Each must start where a leg does."""
    counts = [sum(claim.is_open(leg) for claim in claims) for leg in legs]
    needed = [leg for leg, count in zip(legs, counts, strict=True) if count]
    cost = 1 + _COST_OF_ANOTHER_CLAIM * (sum(counts) / len(needed) - 1)
    carried, found = _Open(legs[-1].horizon, {}), dict[int, Array]()
    for chunk in grid.chunks(needed[::-1], cost):
        met = {i: claim for i, claim in enumerate(claims) if any(map(claim.is_open, chunk))}
        carried, finished = yield from one_batch(_retreat, grid, chunk, met, carried)
        found |= finished
    return [found[i] for i in range(len(claims))]


def _retreat(
    grid: Grid, legs: Sequence[Leg], claims: Mapping[int, Claim], carried: _Open
) -> tuple[_Open, dict[int, Array]]:
    (horizon, values), finished = carried, {}
    for leg in legs:
        mesh, held = grid.mesh(leg.horizon), {i: claim for i, claim in claims.items() if claim.is_open(leg)}
        values = {i: grid.values_on(leg.horizon, horizon, each) for i, each in values.items()}
        at_end = [values.get(i, np.zeros(mesh.shape) if c.payoff is None else c.payoff) for i, c in held.items()]
        transition = Transition(grid.diffusion, mesh, leg.start, leg.end)
        income = np.multiply.outer([claim.accrues(leg) for claim in held.values()], transition.variance)
        horizon, values = leg.horizon, dict(zip(held, transition.backward(np.array(at_end), income), strict=True))
        for i, claim in held.items():
            if claim.start == leg.start:
                finished[i] = grid.values_on(claim.horizon, horizon, values.pop(i))
    return _Open(horizon, values), finished
