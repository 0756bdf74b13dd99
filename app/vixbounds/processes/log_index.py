"""A second-order step for the log of an index whose volatility depends on its level."""

from vixbounds.engine.dynamics import Array


def log_return(shock: Array, variance: Array, elasticity: Array | float) -> Array:
    """The change of log S over a step, for a driftless S with σ locally proportional to S^elasticity.

    `shock` is ∫σ dW and `variance` is ∫σ² dt, both with S frozen. With N, A and e for the three, the
    Itô-Taylor terms of weak order two are

        N − A/2 + e (N² − A)/2 − 3e(1 + e) N A/4 + e² N³/3 − e(2e − 1) A²/4.
    """
    # Damping changes only third-order terms, and keeps a collapsing index finite.
    e = elasticity / (1 + (elasticity * elasticity + 0.1) * variance)
    bent, skewed = e * shock, e * variance
    change: Array = (
        shock * (1 + bent * (0.5 + bent * (1 / 3)) - 0.75 * (1 + elasticity) * skewed)
        - 0.5 * skewed
        - variance * (0.5 + (0.5 * elasticity - 0.25) * skewed)
    )
    return change
