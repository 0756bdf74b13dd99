"""A book is resolved against its fits: what can be valued, what is skipped, and which futures are listed."""

import bisect
import contextlib
import datetime
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from vixbounds.errors import InvalidRequestError
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import is_redated, quoted_expiries, years_to
from vixbounds.market.calendar import WINDOW, YEAR, day_of, settlement_date
from vixbounds.market.dates import Resolved, resolve
from vixbounds.market.symbols import root_of
from vixbounds.market.underlyings import UNDERLYINGS, short_term_index
from vixbounds.pricing.request import Limits, within
from vixbounds.readers.book import Book, SkippedRow
from vixbounds.risks.linked import Linked, LinkedMarket
from vixbounds.risks.request import LONGEST_NOTE, MAX_POSITIONS, AnyPosition, Position, RiskRequest, Skipped
from vixbounds.risks.scenarios import Shift, front_month, is_monthly, resolve_shift
from vixbounds.risks.settlements import Paid, Settlements
from vixbounds.risks.valuation import BookPricer, Holding, check_size
from vixbounds.schema import Schema, shown, validated

_years = attrgetter("years")


class _Row(Schema):
    position: AnyPosition


def screened(book: Book) -> Book:
    """A request refuses a position that is out of range, but one such row of a file is only skipped."""
    if len(book.positions) > MAX_POSITIONS:
        return book  # The request refuses it at once.
    positions, rows, skipped = [], [], list(book.skipped)
    for position, row in zip(book.positions, book.rows, strict=True):
        try:
            validated(_Row, {"position": position})
        except InvalidRequestError as error:
            skipped.append(SkippedRow(row=row, id=position.get("id"), reason=str(error).replace("position.", "")))
        else:
            positions.append(position)
            rows.append(row)
    cut = [SkippedRow(row=e.row, id=e.id and e.id[:LONGEST_NOTE], reason=e.reason[:LONGEST_NOTE]) for e in skipped]
    return book.model_copy(update={"positions": positions, "rows": rows, "skipped": cut})


@dataclass(frozen=True)
class ResolvedRisk:
    """A request that has passed every check and is ready to run."""

    request: RiskRequest
    valuation: datetime.date | None
    skipped: list[Skipped]
    listed: list[Resolved]
    is_as_fitted: bool
    """True if the book is valued at the time of the fit's quotes."""
    recorded_futures: dict[float, float]
    """The listed futures that the fit has priced already, which saves pricing an expiry that the book does not hold."""
    moves: list[Shift] | None
    """The user's scenarios. The default ladder has to wait for the price of the front month."""
    today: BookPricer
    since: BookPricer | None
    """The book in the earlier fit: today's holdings, and those that have settled since."""
    compare: list[BookPricer]
    market: LinkedMarket
    linked: list[Linked]
    linked_since: list[Linked]
    fund_futures: list[Resolved]
    """The two futures that the VIX funds hold, if the book has any."""
    paid: list[Paid]
    unused: list[str]
    """The marks and settlements that bear on no position."""


def resolve_risk(request: RiskRequest, limits: Limits) -> ResolvedRisk:
    """Everything that can be refused is refused here, before any pricing."""
    fit, valuation = request.fit, _valuation(request)
    within(limits, "max_expiries", len(quoted_expiries(fit)), "fit", "VIX expiries", "calibrate to fewer")
    market = LinkedMarket(fit, valuation, request.positions, _marks(request.marks))
    settlements = Settlements(request.settlements, valuation)
    holdings, linked, paid, skipped = _sorted_out(request, _Calendar(fit, valuation), market, settlements, limits)
    funds = []
    if valuation and any(held.underlying.leverage for held in linked):
        funds = [Resolved(years_to(fit, date, valuation), date) for date in short_term_index(day_of(valuation))]
        within(limits, "max_expiry", funds[-1].years, "positions", "years to a fund's futures", "leave the funds out")
    times = {time for each in holdings for time in each.settlements} | set(funds)
    listed = _listed_futures(fit, times or {Resolved(WINDOW, None)}, valuation, limits)
    is_as_fitted = valuation == fit.valuation_date and not is_redated(fit)
    recorded = {quote.expiry: quote.price for quote in fit.quotes if quote.type == "future" and is_as_fitted}
    moves = None
    if request.scenarios is not None:
        moves = [resolve_shift(each, listed, valuation, f"scenarios.{i}") for i, each in enumerate(request.scenarios)]

    def pricing(field: str, fit: CalibrationResult, held: list[Holding], futures: Sequence[float] = ()) -> BookPricer:
        check_size(held, {each.years for each in linked if each.is_on_the_spx}, limits)
        # The pricer needs something to price, even if every position was skipped.
        prepared = BookPricer(field, fit, held, futures if held else [*futures, front_month(listed).years], request)
        within(limits, "max_work", prepared.pricer.work(), field, "path steps", "lower max_paths or split the book")
        return prepared

    since = request.since
    return ResolvedRisk(
        request=request,
        valuation=valuation,
        skipped=[*request.skipped, *skipped],
        listed=listed,
        is_as_fitted=is_as_fitted,
        recorded_futures=recorded,
        moves=moves,
        today=pricing("fit", fit, holdings, [future.years for future in listed if future.years not in recorded]),
        since=pricing("since", since, _held_since(request, since, valuation, holdings)) if since else None,
        compare=[pricing(f"compare.{i}", other, holdings) for i, other in enumerate(request.compare)],
        market=market,
        linked=linked,
        linked_since=list(_linked_since(request, since, valuation, linked)) if since else [],
        fund_futures=funds,
        paid=paid,
        unused=[f"the settlement {shown(name)}" for name in settlements.unused()]
        + [f"the mark {shown(name)}" for name in request.marks if root_of(name) not in UNDERLYINGS],
    )


def _marks(given: Mapping[str, float]) -> dict[str, float]:
    marks: dict[str, float] = {}
    for ticker, price in given.items():
        if (found := UNDERLYINGS.get(root_of(ticker))) and marks.setdefault(found.name, price) != price:
            raise InvalidRequestError.at("marks", f"{found.name} has two prices: keep one")
    return marks


def _valuation(request: RiskRequest) -> datetime.date | None:
    """The fit's own day, given with no time, means the fit's time."""
    given, own = request.valuation_date, request.fit.valuation_date
    return own if given is None or (own and given == day_of(own)) else given


class _Calendar:
    """Dates in years, as one fit counts them from one valuation. A book repeats a few, so each is resolved once."""

    def __init__(self, fit: CalibrationResult, valuation: datetime.date | None) -> None:
        self._fit, self._valuation, self._time = fit, valuation, functools.cache(self._resolved)

    def holding(self, index: int, position: Position) -> Holding:
        """Raise `ValueError`, with the reason, for a date that has passed or has no day to count from."""
        futures = tuple(self._time(spelling, ()) for spelling in position.futures.values())
        return Holding.of(index, position, self._time(position.expiry, futures), futures)

    def _resolved(self, spelling: float | str | datetime.date, futures: tuple[Resolved, ...]) -> Resolved:
        if isinstance(spelling, float):
            return Resolved(spelling, None)
        if self._valuation is None:
            advice = "give valuation_date, or the expiry in years"
            raise ValueError(f"'{spelling}' is a date, and the fit has none: {advice}")
        years, date = resolve(spelling, self._valuation, futures)
        assert date is not None
        years = years if futures else years_to(self._fit, date, self._valuation)
        if years <= 0:  # A date with no time stands for that day's close.
            ended = "expired at the close" if futures else "settled on the morning"
            raise ValueError(f"'{spelling}' {ended} of {date}, the valuation date")
        return Resolved(years, date)


def _is_on_the_vix(position: Position) -> bool:
    return position.underlying == "VIX" and position.type != "share"


def _sorted_out(
    request: RiskRequest, calendar: _Calendar, market: LinkedMarket, settlements: Settlements, limits: Limits
) -> tuple[list[Holding], list[Linked], list[Paid], list[Skipped]]:
    """Return the positions that are on the VIX, those linked to it, those that have been paid, and the rest."""
    holdings, linked, paid, skipped = [], [], [], []

    def check(years: float) -> None:
        within(limits, "max_expiry", years, "", "years", 'a number is read as years, so write days as "30d"')

    for index, position in enumerate(request.positions):
        try:
            if _is_on_the_vix(position):
                held = calendar.holding(index, position)
                check(max(held.contract.fixing.settlements))
                holdings.append(held)
            else:
                other = market.holding(index, position)
                check(other.years if other.expiry else 0)
                linked.append(other)
        except ValueError as error:
            if settled := settlements.paid(index, position):
                paid.append(settled)
            else:
                reason = str(error).removesuffix(": choose a later expiry") + settlements.advice(position)
                skipped.append(Skipped(index=index, id=position.id, reason=reason))
    return holdings, linked, paid, skipped


def _listed_futures(
    fit: CalibrationResult, expiries: set[Resolved], valuation: datetime.date | None, limits: Limits
) -> list[Resolved]:
    """Return the fit's VIX expiries, and any other monthly contract that the book holds.

    A fit to the SPX alone has none, so the exchange's calendar stands in, or else the book's own expiries.
    """
    futures = [expiry for expiry in expiries if is_monthly(expiry.date)]
    for each in quoted_expiries(fit):
        years = years_to(fit, each.date, valuation) if each.date and valuation else each.expiry
        futures.append(Resolved(years, each.date))
    if valuation and not quoted_expiries(fit):
        futures += _monthly_contracts_around(fit, expiries, valuation)
    futures = [future for future in futures if 0 < future.years <= limits.max_expiry]
    by_years = {future.years: future for future in futures or sorted(expiries, key=lambda each: bool(each.date))}
    return sorted(by_years.values(), key=_years)


def _monthly_contracts_around(
    fit: CalibrationResult, expiries: set[Resolved], valuation: datetime.date
) -> Iterator[Resolved]:
    months = range(valuation.month - 1, valuation.month + int(12 * max(map(_years, expiries))) + 3)
    dates = [settlement_date(valuation.year + month // 12, month % 12 + 1) for month in months]
    calendar = [Resolved(years_to(fit, date, valuation), date) for date in dates]
    for years, _ in expiries:
        before = bisect.bisect_right(calendar, years, key=_years) - 1
        yield from calendar[max(before, 0) : bisect.bisect_left(calendar, years, key=_years) + 1]


def _elapsed(then: datetime.date, valuation: datetime.date) -> float:
    has_times = isinstance(then, datetime.datetime) and isinstance(valuation, datetime.datetime)
    elapsed = (valuation - then if has_times else day_of(valuation) - day_of(then)) / YEAR
    if not 0 <= elapsed <= 1.01:
        fix = "swap the two fits" if elapsed < 0 else "give a fit of the past year"
        raise InvalidRequestError.at("since", f"is of {then}, and the valuation date is {valuation}: {fix}")
    return elapsed


def _linked_since(
    request: RiskRequest, since: CalibrationResult, valuation: datetime.date | None, linked: Sequence[Linked]
) -> Iterator[Linked]:
    """Yield the linked positions that had a price at the earlier fit, and are valued today or have expired since."""
    then = since.valuation_date or valuation
    elapsed = _elapsed(then, valuation) if then and valuation else 0.0
    market = LinkedMarket(since, then, request.positions, {}, attrgetter("since_mark"), elapsed)
    valued = {held.place: held.valued_by for held in linked}
    for index, position in enumerate(request.positions):
        with contextlib.suppress(ValueError):
            held = None if _is_on_the_vix(position) else market.holding(index, position)
            if held and valued.get(index) == "mark" and (mark := position.since_mark) is not None:
                yield held._replace(valued_by="mark", prices=(mark,) * 3)  # Like is compared with like.
            elif held and (index in valued or held.years <= elapsed):
                yield held


def _held_since(
    request: RiskRequest, since: CalibrationResult, valuation: datetime.date | None, holdings: list[Holding]
) -> list[Holding]:
    """An expiry in years counts from today, so it was further away at the earlier fit."""
    if since.valuation_date is None or valuation is None:
        return holdings
    then, earlier, elapsed = since.valuation_date, [], _elapsed(since.valuation_date, valuation)

    @functools.cache
    def earlier_time(time: Resolved) -> Resolved:
        return time._replace(years=max(years_to(since, time.date, then), 0.0) if time.date else time.years + elapsed)

    for index, position, expiry, futures, _ in holdings:
        legs, own = tuple(map(earlier_time, futures)), earlier_time(expiry)
        if futures and expiry not in futures:  # It expires in the afternoon, which no fit records.
            own = expiry._replace(years=min(expiry.years + elapsed, *(each.years for each in legs)))
        earlier.append(Holding.of(index, position, own, legs))
    calendar = _Calendar(since, then)
    for index in sorted(set(range(len(request.positions))) - {each.place for each in holdings}):
        with contextlib.suppress(ValueError):  # it had expired by then too
            position = request.positions[index]
            held = calendar.holding(index, position) if _is_on_the_vix(position) else None
            if held and held.expiry.date and held.expiry.date <= day_of(valuation):
                earlier.append(held)
    return earlier
