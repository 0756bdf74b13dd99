"""A market is held against itself. Each contradiction is a warning that names its likely cause."""

import datetime
import itertools
import math
from collections import Counter
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import DAY, day_of, is_open, next_settlement
from vixbounds.market.quotes import Expiry
from vixbounds.market.strip import is_cut_short, vix_terms
from vixbounds.readers.chains import Chain
from vixbounds.readers.contracts import SATURDAY
from vixbounds.readers.rows import Listing
from vixbounds.readers.sheets import Warnings, refusal
from vixbounds.readers.timing import QuoteTime

_PATTERN = 3  # This many cases make a pattern and not a coincidence.
_LONGEST_VIX = 2.0  # Listed contracts reach under one year.
_MOST_STALE = 0.2  # A share of the quotes that have a bid.
_RATE_GAP = 0.02
_UNHEARD_OF_RATE = 0.1
_FARTHEST_FRONT = 70 * DAY  # A chain lists every month, so it starts well within this.
_LONGEST_EXPIRED = 7 * DAY  # A download may still list the contracts of the past week.
_CBOE_TERMS = (22 / 365, 38 / 365)  # Cboe's terms lie within 23 to 37 days, and a holiday moves one by a day.
_FIRST_DAY_OF_WEEKLY_TERMS = datetime.date(2014, 10, 6)

# When a reason takes whole expiries, this is what to do. The likeliest cause comes first.
_ADVICE = {
    "no_parity": "the calls and puts are far from parity, so check their types and the units of the strikes",
    "no_forward": "a forward needs both calls and puts, so add the other side, a column forward, or VIX futures",
    "expired": "check the date, or download the chain again",
    "zero_bid": "download the chain again while the market is open",
    "stale": "check the types, and that the numbers are prices and not volatilities",
    "impossible": "prices and strikes must be in index points, and a number as an expiry in years",
}


def check_chains(chains: Sequence[Chain], warnings: Warnings) -> None:
    """Check the chains before they are cleaned, which would remove the evidence."""
    for check in (_check_types, _check_rate, _check_repeats):
        if found := next(filter(None, map(check, chains)), None):
            warnings.add(*found)


def _check_types(chain: Chain) -> tuple[str, str] | None:
    for side, other, sign, verb in (("call", "put", 1, "rise"), ("put", "call", -1, "fall")):
        mids = [row.bid + row.ask for key, row in sorted(chain.options.items()) if key[0] == side and row.bid]
        steps = [sign * (second - first) for first, second in itertools.pairwise(mids)]
        if sum(step > 0 for step in steps) >= max(2 * sum(step < 0 for step in steps), _PATTERN):
            fact = f"the {chain} {side}s {verb} with the strike, as {other}s do"
            return "types_doubted", f"{fact}: the types or the columns may be swapped, or the prices be volatilities"
    return None


def _check_rate(chain: Chain) -> tuple[str, str] | None:
    if (discount := chain.stated_discount) is None or discount == 1:
        return None
    stated, implied = -math.log(discount) / chain.expiry, chain.implied_rate
    fact = f"the {chain} rate is stated as {stated:.2%}"
    advice = "a rate is a decimal, so divide a percentage by 100, or leave the column out"
    if implied and abs(stated - implied.value) > _RATE_GAP + 4 * implied.error:
        return "rate_disagrees", f"{fact}, which is used, but parity gives {implied.value:.2%}: {advice}"
    if (chain.stated.rate or 0) >= _UNHEARD_OF_RATE and not (implied and implied.error < _RATE_GAP):
        return "rate_disagrees", f"{fact}, which is used, but no dollar rate has been that high since 1990: {advice}"
    return None


def _check_repeats(chain: Chain) -> tuple[str, str] | None:
    fact = f"{chain} has contracts quoted twice at different prices, and the first is used"
    advice = "if they are of several times, name that column (--column date=HEADER on the command line)"
    return ("conflicting_quotes", f"{fact}: {advice}") if chain.conflicts else None


def nothing_usable(listings: Sequence[Listing], dropped: Counter[str]) -> InvalidRequestError:
    counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in sorted(dropped.items()) if count)
    advice = next((text for reason, text in _ADVICE.items() if dropped[reason]), "check the columns' names")
    return refusal(", ".join(each.name for each in listings[:3]), f"no usable quote ({counts}): {advice}")


def check_losses(
    chains: Sequence[Chain], expiries: Sequence[Expiry], dropped: Counter[str], warnings: Warnings
) -> None:
    for reason in ("no_parity", "no_forward"):
        if dropped[reason]:
            warnings.add(reason, f"some expiries are left out: {_ADVICE[reason]}")
    with_bids = sum(quote.bid > 0 for expiry in expiries for quote in expiry.quotes)
    if dropped["stale"] > max(_MOST_STALE * with_bids, 20):
        warnings.add("many_stale", f"{dropped['stale']} quotes offer an arbitrage and are left out: {_ADVICE['stale']}")
    for underlying in ("SPX", "VIX"):
        first = min((each.expiry for each in expiries if each.underlying == underlying), default=math.inf)
        # On its last day an expiry often has no bids left, which is no loss.
        lost = [each for each in chains if each.underlying == underlying and 1 / 365 < each.expiry < first]
        if lost:
            fact = f"the near expiries are gone, from {lost[0]} to {lost[-1]}, since they have no usable quote"
            cause = next((reason for reason in ("no_parity", "no_forward") if dropped[reason]), "zero_bid")
            warnings.add("near_expiries_missing", f"{fact}: {_ADVICE[cause]}")


def check_date(listings: Sequence[Listing], valuation: QuoteTime, warnings: Warnings) -> None:
    """A chain's first expiry is close to its date, and each VIX expiry is a day on which the VIX settles."""
    if not valuation.moment:
        return
    today = day_of(valuation.moment)
    terms = {(row.underlying, row.expiry) for each in listings if not each.is_history for row in each.rows}
    days = {(underlying, day_of(expiry)) for underlying, expiry in terms if isinstance(expiry, datetime.date)}
    first = min((day for _, day in days), default=today)
    is_whole_chain = len(days) > 1 and not valuation.is_given
    if first < today - _LONGEST_EXPIRED or (is_whole_chain and first > today + _FARTHEST_FRONT):
        fact = f"the quotes are dated {today}, but their first expiry is {first}"
        warnings.add("date_doubted", f"{fact}: the day and the month may be swapped, or the date misread")
    odd = sorted(day for underlying, day in days if not _can_settle(underlying, day))
    if len(odd) >= 2 and 2 * len(odd) > len(days):
        fact = f"no listed contract settles on {odd[0]}, nor on most of the other expiries"
        warnings.add("odd_expiries", f"{fact}: the day and the month may be swapped, or the underlying be another")


def _can_settle(underlying: str | None, day: datetime.date) -> bool:
    if underlying == "VIX":
        return day == next_settlement(day)
    return is_open(day) or (day.weekday() == SATURDAY and day.year <= 2015)


def check_units(expiries: Sequence[Expiry], warnings: Warnings) -> None:
    vix = [expiry for expiry in expiries if expiry.underlying == "VIX"]
    undated = [expiry for expiry in expiries if expiry.date is None]
    is_whole = len(undated) >= _PATTERN and all(expiry.expiry.is_integer() for expiry in undated)
    if is_whole or any(expiry.expiry > _LONGEST_VIX for expiry in vix if expiry.date is None):
        fact = f"times to expiry are read as years, up to {max(expiry.expiry for expiry in undated):g}"
        warnings.add("time_units", f"{fact}: if they are days, name the column days; divide months by 12")
    if len(vix) >= _PATTERN and len({expiry.forward for expiry in vix}) == 1:
        fact = f"every VIX forward is {vix[0].forward:g}"
        warnings.add("flat_forwards", f"{fact}: each expiry's forward is its own future, never the index")


def check_index(expiries: Sequence[Expiry], valuation: QuoteTime, warnings: Warnings) -> None:
    """The recomputed VIX is Cboe's only if the file holds the expiries and the strikes that Cboe would use."""
    if not (terms := vix_terms(expiries)):
        return
    if any(map(is_cut_short, terms)):
        warnings.add("vix_understated", "the SPX strikes stop near the money, so `vix` is too low: download them all")
    near, far = (term.expiry for term in terms)
    is_monthly_rule = valuation.moment and day_of(valuation.moment) < _FIRST_DAY_OF_WEEKLY_TERMS
    if not is_monthly_rule and not _CBOE_TERMS[0] <= near < far <= _CBOE_TERMS[1]:
        fact = f"`vix` is from expiries of {365 * near:.0f} and {365 * far:.0f} days, so it is not Cboe's index"
        warnings.add("vix_approximate", f"{fact}: that needs the two Fridays between 23 and 37 days")
