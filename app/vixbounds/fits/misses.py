"""Warnings of where a fit missed its market. An optimiser converges just as well on a model that cannot match it."""

import itertools
import statistics
from collections.abc import Iterator, Sequence

from vixbounds.display import expiry_label, share
from vixbounds.fits.fields import ExpiryFit, PricedQuote
from vixbounds.market.history import USUAL_FACTOR, is_usual
from vixbounds.schema.output import Caveat

ZERO_PRICE = 5e-5  # It prints as 0.0000.
TICK = 0.05  # of a VX future
_POOR_SHARE = 0.8  # of a market's options inside bid and ask
_POOR_EXPIRY, _FEWEST_IN_AN_EXPIRY = 0.5, 5  # The same share of one expiry, and the options that it takes to tell.
_FAR_SPREADS = 3.0
_FAR_POINTS = {"VIX": 2 * TICK, "SPX": 1.0}


def miss(quote: PricedQuote) -> float:
    """Return how far the price is outside bid and ask. A single price is given a tick, or 2%, to either side."""
    room = 0.0 if quote.ask > quote.bid else TICK if quote.strike is None else max(TICK, 0.02 * quote.ask)
    return max(quote.bid - quote.price, quote.price - quote.ask) - room


def described(quote: PricedQuote) -> str:
    contract = quote.type if quote.strike is None else f"{quote.strike:g} {quote.type}"
    market = f"{quote.bid:.2f} to {quote.ask:.2f}" if quote.ask > quote.bid else f"{quote.bid:.2f}"
    expiry = expiry_label(quote) + " years" * (not quote.date)
    return f"The {quote.underlying} {contract} of {expiry} is {quote.price:.3f}, and the market is {market}."


def poor_fits(quotes: Sequence[PricedQuote]) -> Iterator[Caveat]:
    """Warn of each market that is missed as a whole, at some expiry, or by far at some quote."""
    for underlying, group in itertools.groupby((q for q in quotes if q.fitted), lambda quote: quote.underlying):
        fitted = list(group)
        options, facts = [quote for quote in fitted if quote.strike], []
        if options and (inside := _share_inside(options)) < _POOR_SHARE:
            facts.append(
                f"The model prices only {share(inside)} of the fitted {underlying} options inside bid and ask."
            )
        elif poor := list(_poor_expiries(options)):
            more = f" and {len(poor) - 3} more" if poor[3:] else ""
            facts.append(
                f"The model prices under half of the {underlying} options inside at {', '.join(poor[:3])}{more}."
            )
        if far := list(filter(_is_far, fitted)):
            facts.append(f"The model misses {len(far)} of the {underlying} quotes by far.")
        if facts:
            worst = described(max(far or fitted, key=miss))
            yield Caveat(
                code="poor_fit", message=f"{' '.join(facts)} {worst} See its errors by expiry before relying on it."
            )


def _share_inside(options: Sequence[PricedQuote]) -> float:
    return statistics.fmean(miss(quote) <= 0 for quote in options)


def _poor_expiries(options: Sequence[PricedQuote]) -> Iterator[str]:
    for _, group in itertools.groupby(options, lambda quote: quote.expiry):
        if len(quotes := list(group)) >= _FEWEST_IN_AN_EXPIRY and _share_inside(quotes) < _POOR_EXPIRY:
            yield expiry_label(quotes[0])


def _is_far(quote: PricedQuote) -> bool:
    uncertainty = (quote.interval[1] - quote.interval[0]) / 2
    least = TICK if quote.strike is None else max(_FAR_POINTS[quote.underlying], _FAR_SPREADS * (quote.ask - quote.bid))
    return miss(quote) > least + uncertainty


def priced_at_zero(quotes: Sequence[PricedQuote]) -> Iterator[Caveat]:
    """Warn of options with a bid that the model says can never pay. The share inside hides how wrong that is."""
    worthless = [quote for quote in quotes if quote.fitted and quote.price < ZERO_PRICE]
    for underlying, group in itertools.groupby(worthless, lambda quote: quote.underlying):
        strikes = [quote.strike or 0.0 for quote in group]
        fact = f"The model prices {len(strikes)} fitted {underlying} options at 0, though they have a bid."
        advice = f"Their strikes are from {min(strikes):g} to {max(strikes):g}: use another model for such options."
        yield Caveat(code="priced_at_zero", message=f"{fact} {advice}")


def unusual_dynamics(expiries: Sequence[ExpiryFit]) -> Iterator[Caveat]:
    """Warn of futures that move with the index far more or less than real ones have."""
    unusual = [
        f"{expiry_label(each)} by {each.index_sensitivity:+z.2f} against {each.historical_sensitivity:+.2f}"
        for each in expiries
        if each.index_sensitivity is not None and each.historical_sensitivity
        if not is_usual(each.index_sensitivity / each.historical_sensitivity)
    ]
    if unusual:
        listed = ", ".join(unusual[:3]) + (f", and {len(unusual) - 3} more" if unusual[3:] else "")
        message = (
            f"If the SPX rises 1%, some VIX futures move over {USUAL_FACTOR:g} times more or less than such futures "
            f"have: {listed}. Listed options' prices do not depend on this, but a hedge with the index does."
        )
        yield Caveat(code="unusual_dynamics", message=message)
