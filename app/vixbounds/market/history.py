"""How VIX futures have moved: rules of thumb from Cboe's daily settlements, May 2011 to December 2016."""

import math

import numpy as np

ONE_DAY, ONE_WEEK = 1 / 365, 7 / 365
INDEX_MOVE = 0.01
"""A sensitivity is a future's move, in points, for this rise of the index."""
USUAL_FACTOR = 1.5
"""A model's figure is unusual if it is over or under history's by more than this factor."""
SENSITIVITY_RULE = "-1.3 / sqrt(1 + days / 17) points, as futures so many days from settlement did from 2011 to 2016"

_DAYS = (9, 19, 35, 63, 90, 120, 150, 179, 209)
_VOLATILITIES = (0.89, 0.79, 0.64, 0.53, 0.44, 0.37, 0.34, 0.31, 0.28)


def historical_sensitivity(years: float) -> float:
    """Return the usual move of a future that settles in so many years, if the index rises 1% in a day."""
    return -1.3 / math.sqrt(1 + 365 * years / 17)


def historical_volatility(years: float) -> float:
    """Return the usual volatility of a future that settles in so many years. Past the table it falls as 1 / √time."""
    days = 365 * years
    return float(np.interp(days, _DAYS, _VOLATILITIES)) * math.sqrt(_DAYS[-1] / max(days, _DAYS[-1]))


def is_usual(ratio: float) -> bool:
    """Say whether a figure that is this multiple of history's is near enough."""
    return 1 / USUAL_FACTOR <= ratio <= USUAL_FACTOR
