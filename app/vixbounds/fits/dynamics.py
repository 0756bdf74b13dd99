"""Whether a fit gives a future a likely volatility before its settlement, which no VIX option fixes."""

import math
from collections.abc import Iterable

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import quoted_expiries
from vixbounds.market.history import ONE_DAY, historical_volatility, is_usual
from vixbounds.methods.adaptive import Adaptive
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.pricing.fields import ImpliedVol
from vixbounds.pricing.pricer import Pricer
from vixbounds.schema.output import Caveat

_ROUGH = Adaptive(tolerance=0.05, max_paths=500_000)


def unusual_volatility(fit: CalibrationResult, fixings: Iterable[Fixing], resources: Resources) -> list[Caveat]:
    """Warn if a future's volatility up to a payoff's expiry is out of line with the options on its settlement.

    Those give its variance over its whole life, and history says what share of that usually comes so early.
    """
    early = sorted({Fixing(f.years, (future,)) for f in fixings for future in f.futures if 0 < f.years < future})
    if not early or not (rows := _at_the_money(fit)):
        return []
    times, futures, vols = np.array(rows).T
    calls = [Contract.option(each, float(np.interp(each.futures[0], times, futures))) for each in early]
    figures, unusual = Pricer(fit.model, calls, _ROUGH, seed=0).run(resources).figures, []
    for (expiry, (settlement,)), found in figures.items():
        [own], whole = found.implied_vols.values(), float(np.interp(settlement, times, vols))
        usual = whole * _historical(expiry, settlement) / _historical(settlement, settlement)
        vol = own.value if isinstance(own, ImpliedVol) else 0.0  # It has too little time value to invert.
        if (vol or expiry >= ONE_DAY) and not is_usual(vol / usual):
            unusual.append(
                f"The fit gives the future of {365 * settlement:.0f} days a volatility of {vol:.0%} over the "
                f"next {365 * expiry:.0f}. Its own options are at {whole:.0%}, which would usually mean {usual:.0%}."
            )
    advice = "No VIX option fixes this, so compare the price in other fits."
    return [Caveat(code="unusual_dynamics", message=f"{fact} {advice}") for fact in unusual[:1]]


def _at_the_money(fit: CalibrationResult) -> list[tuple[float, float, float]]:
    """Return each quoted expiry that has options, with its future and the volatility of the nearest strike."""
    rows = []
    for each in quoted_expiries(fit):
        own = (quote for quote in fit.quotes if (quote.underlying, quote.expiry) == ("VIX", each.expiry))
        if vols := [
            (abs(quote.strike - each.forward), (quote.bid_vol + quote.ask_vol) / 2)
            for quote in own
            if quote.strike and quote.bid_vol and quote.ask_vol
        ]:
            rows.append((each.expiry, each.forward, min(vols)[1]))
    return rows


def _historical(expiry: float, settlement: float) -> float:
    """Return the root mean square of a future's usual volatility, from now to the expiry."""
    lives = settlement - expiry * (np.arange(16) + 0.5) / 16
    return math.sqrt(np.mean([historical_volatility(life) ** 2 for life in lives.tolist()]))
