"""What a sensitivity's error must cover besides noise, however its bumped prices were made."""

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.methods.bumps import BUMP, Stencil
from vixbounds.methods.outcome import MISSED_PATHS
from vixbounds.methods.task import Maturity
from vixbounds.payoffs.shapes import Payoff, Polyline


def with_every_error(
    slope: Estimates,
    step_error: Array | float,
    *,
    stencil: Stencil,
    maturity: Maturity,
    future: float,
    paths: float,
    confidence: float,
) -> Estimates:
    """Widens the standard error of a stencil's result, so that its `ci` also covers what scatter cannot show.

    That is the error of the time step, that of the difference itself, which is of order BUMP², and the paths
    that never reached a strike. Such a path would move in proportion to the parameter, or faster if the future does.
    """
    relative_move = max(BUMP / stencil[0].step, abs(float(slope.value[0])) / max(future, 1e-6))
    one_path = relative_move / paths * np.array([_stake(payoff, future) for payoff in maturity.payoffs])
    stderr = np.sqrt(slope.stderr**2 + (BUMP**2 * slope.value) ** 2 + (MISSED_PATHS * one_path) ** 2)
    standard_errors = slope._replace(stderr=np.ones(1)).margin(confidence)
    return slope._replace(stderr=stderr + step_error / standard_errors)


def _stake(payoff: Payoff, future: float) -> float:
    """What the payoff gains, for each unit of relative move, on a path at its furthest strike."""
    strikes = [strike for strike, _ in payoff.kinks] if isinstance(payoff, Polyline) else []
    return max([future, *strikes]) * payoff.steepness * payoff.per_point(future)
