"""Stale quotes, known by an arbitrage that could be traded against the rest of their expiry. No model is involved."""

from collections.abc import Mapping

import numpy as np

from vixbounds.readers.listing import Row
from vixbounds.readers.parity import Pairs

Key = tuple[str, float]  # type and strike

_NEIGHBOURS = 3
_TICK = 0.01


def out_of_order(options: Mapping[Key, Row]) -> list[Key]:
    """Calls fall with the strike and puts rise. A quote that breaks this against two neighbours is at fault."""
    stale = []
    for side in ("call", "put"):
        keys = sorted((key for key, row in options.items() if key[0] == side and row.ask), reverse=side == "put")
        bid, ask = np.array([(options[key].bid, options[key].ask) for key in keys]).reshape(-1, 2).T
        breaks = [bid[step:] > ask[:-step] + _TICK / 2 for step in range(1, _NEIGHBOURS + 1)]
        counts, rivals = np.zeros(len(keys)), np.zeros(len(keys))
        for step, broken in enumerate(breaks, 1):
            counts[step:] += broken
            counts[:-step] += broken
        for step, broken in enumerate(breaks, 1):
            rivals[step:] = np.maximum(rivals[step:], broken * counts[:-step])
            rivals[:-step] = np.maximum(rivals[:-step], broken * counts[step:])
        stale += [keys[i] for i in np.flatnonzero((counts >= 2) & (counts >= rivals))]
    return stale


def off_parity(options: Mapping[Key, Row], pairs: Pairs, forward: float, discount: float) -> list[Key]:
    """Options offered under their intrinsic value, and one of each pair whose spread does not reach parity."""
    misses = pairs.gap - discount * (forward - pairs.strike)
    # What the forward and the discount may themselves be out by, and the noise of single prices.
    slack = 2 * _TICK + 5 * float(np.median(np.abs(misses))) if misses.size else 0.01 * forward
    stale = {
        (side, strike)
        for (side, strike), row in options.items()
        if row.bid and row.ask < 0.995 * discount * (forward - strike if side == "call" else strike - forward) - slack
    }
    is_off = np.abs(misses) > pairs.width + slack
    if is_off.any() and not is_off.all():
        outer = [options["call" if strike >= forward else "put", strike] for strike in pairs.strike.tolist()]
        mids = np.array([(row.bid + row.ask) / 2 for row in outer])
        surprises = mids - np.exp(np.interp(pairs.strike, pairs.strike[~is_off], np.log(mids[~is_off])))
        for i in np.flatnonzero(is_off):
            # The option in the money trades least, so it is blamed unless the other's neighbours explain the miss.
            row, sign = outer[i], 1 if outer[i].type == "call" else -1
            is_outer = abs(sign * surprises[i] - misses[i]) < abs(misses[i]) / 2
            stale.add((row.type if is_outer else "put" if sign > 0 else "call", row.strike))
    return sorted(stale)
