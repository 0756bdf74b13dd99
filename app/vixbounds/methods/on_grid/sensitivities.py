"""Derivatives of the price, by differences between bumped models on each of three grids."""

from dataclasses import replace

import numpy as np

from vixbounds.engine.estimates import Estimates
from vixbounds.engine.procedures import Procedure, together
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.on_grid.certificate import GROUPS
from vixbounds.methods.on_grid.ladder import Ladder
from vixbounds.methods.on_grid.refinement import FIRST_RUNG, UNSEEN, limit, rungs
from vixbounds.methods.on_grid.solves import Discretisation
from vixbounds.methods.slopes import with_every_error
from vixbounds.payoffs.book import Book
from vixbounds.processes.model import diffusion_of


def slope_work(ladder: Ladder, rung: int) -> float:
    """Of all the sensitivities of one expiry."""
    stencils = ladder.task.stencils.values()
    return sum(grid.work for stencil in stencils for step in rungs(rung) for grid in _grids(ladder, stencil, step))


def slopes(ladder: Ladder, budget: float) -> Procedure[dict[str, Estimates]]:
    """At the price's own rung, or the highest that the budget allows."""
    task, maturity, book = ladder.task, ladder.maturity, Book(ladder.maturity.payoffs)
    top = next((rung for rung in range(ladder.rung, FIRST_RUNG, -1) if slope_work(ladder, rung) <= budget), FIRST_RUNG)
    found = {}
    for name, stencil in task.stencils.items():
        tables = []
        for rung in rungs(top):
            payoffs = yield from together(grid.payoffs(book) for grid in _grids(ladder, stencil, rung))
            tables.append(np.tensordot([bumped.weight for bumped in stencil], payoffs, 1))
        value, error = limit(top, tables)
        found[name] = with_every_error(
            Estimates(value, np.zeros_like(value), GROUPS),
            error,
            stencil=stencil,
            maturity=maturity,
            future=float(ladder.valuation.price[0]),
            paths=UNSEEN,
            confidence=task.confidence,
        )
    return found


def _grids(ladder: Ladder, stencil: Stencil, rung: int) -> list[Discretisation]:
    diffusions = [diffusion_of(bumped.model) for bumped in stencil]
    template = max(reversed(diffusions), key=lambda diffusion: len(diffusion.factors))
    return [replace(ladder.grid(rung), diffusion=diffusion, template=template) for diffusion in diffusions]
