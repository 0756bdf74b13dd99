"""Every tuned number of the planner, with its reason. They trade speed; none of them can void a bound."""

import math

# The first plan, sized so that an ordinary model needs no second one.
LEAST_PATHS = 16384
LEAST_WINDOW_PATHS = 4096
"""No run stops on fewer, unless `max_paths` says so: they would see too little of the tails."""
GRADING = 0.5
"""Steps shorten toward an expiry, where the payoff is not yet smoothed and a scheme errs the most."""

# Batches.
BLOCK = 16384
"""Paths simulated at once: more would leave the cache."""
WINDOW_BLOCK = 8192
"""The same through the window, whose steps hold many more arrays."""

# The fit.
FIT_PATHS = {2: 2**12, 3: 2**14, 4: 2**15}
"""For each degree of the polynomials: a few dozen paths or more for each regressor."""
WIDENING = 2.2
"""Of the shocks before expiry in a fit, which teaches it the tails."""

# Limits.
STEPS_A_PATH = 32
"""What one of `max_paths` is worth in work."""
MOST_STEPS = 2048
MOST_WINDOW_STEPS = 1024
"""Past these, the budget would leave too few paths to see what finer steps change."""

# Stopping.
AIM = 0.9
"""Of the tolerance, so that most runs stop at the size planned for them and not on a lucky error estimate."""
STOPPING_MARGIN = 1.1
"""On standard errors. A run stops sooner when they come out small, which would cost a point of coverage."""
NEGLIGIBLE = 0.1
"""Of the tolerance: a time-step error under this need not be seen to shrink."""

# Forecasts.
GAP_GAIN = 3.0
"""What one more degree divides the gap by, when the hedge is also rebalanced that many times as often."""
REBALANCING_RATE = 0.5
"""With the same fit, the gap falls at best about as the window's step to this power."""
QUASI_RATE = 1.25
"""The variance of quasi-random paths falls about as 1 / paths to this power."""

# Rounds.
CEILINGS = (math.inf, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.06)
"""Tried for the steps' bias, as shares of a target. The cheapest wins, so they need only span the range."""
TARGET_SPACING = 1.05
"""Between the half-widths that are tried when the budget cannot reach the tolerance."""
GAP_SHARE = 0.25
"""Of a target. A richer fit is costly and its gain is uncertain, so it is tried only for a gap above this."""
LEAST_NOISE = 0.2
"""Of a target. Less room than this would take many paths to gain almost nothing."""
LEAST_GAIN = 0.9
"""A round that cannot reach the tolerance must at least narrow the interval to this share."""
LEAST_REFINEMENT = 1.5
"""New steps throw every path away, which a smaller change would not repay."""
STRIDE = 6
"""Forecasts hold only nearby: the most that a round multiplies steps by, or paths that it may yet throw away."""
