"""A book is resolved against its fits: what can be valued, what is skipped, and which futures are listed."""

import bisect
import contextlib
import datetime
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from vixbounds.errors import InvalidRequestError
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import is_redated, quoted_expiries, years_to
from vixbounds.market.calendar import WINDOW, YEAR, day_of, settlement_date
from vixbounds.market.dates import Resolved, resolve
from vixbounds.pricing.request import Limits, within
from vixbounds.readers.book import Book, SkippedRow
from vixbounds.risks.request import LONGEST_NOTE, MAX_POSITIONS, AnyPosition, Position, RiskRequest, Skipped
from vixbounds.risks.scenarios import Shift, front_month, is_monthly, resolve_shift
from vixbounds.risks.valuation import BookPricer, Holding, check_size
from vixbounds.schema import Schema, validated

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
    recorded_futures: dict[float, float]
    """The listed futures that the fit has priced already, which saves pricing an expiry that the book does not hold."""
    moves: list[Shift] | None
    """The user's scenarios. The default ladder has to wait for the price of the front month."""
    today: BookPricer
    since: BookPricer | None
    """The book in the earlier fit: today's holdings, in the same order, and then those that have settled since."""
    compare: list[BookPricer]


def resolve_risk(request: RiskRequest, limits: Limits) -> ResolvedRisk:
    """Everything that can be refused is refused here, before any pricing."""
    fit, valuation = request.fit, _valuation(request)
    within(limits, "max_expiries", len(quoted_expiries(fit)), "fit", "VIX expiries", "calibrate to fewer")
    holdings, skipped = _holdings(request, valuation, limits)
    listed = _listed_futures(
        fit, {time for each in holdings for time in each.settlements} or {Resolved(WINDOW, None)}, valuation, limits
    )
    is_as_fitted = valuation == fit.valuation_date and not is_redated(fit)
    recorded = {quote.expiry: quote.price for quote in fit.quotes if quote.type == "future" and is_as_fitted}
    moves = None
    if request.scenarios is not None:
        moves = [resolve_shift(each, listed, valuation, f"scenarios.{i}") for i, each in enumerate(request.scenarios)]

    def pricing(field: str, fit: CalibrationResult, held: list[Holding], futures: Sequence[float] = ()) -> BookPricer:
        check_size(held, limits)
        # The pricer needs something to price, even if every position was skipped.
        prepared = BookPricer(field, fit, held, futures if held else [*futures, front_month(listed).years], request)
        within(limits, "max_work", prepared.pricer.work(), field, "path steps", "lower max_paths or split the book")
        return prepared

    today = pricing("fit", fit, holdings, [future.years for future in listed if future.years not in recorded])
    since = pricing("since", request.since, _held_since(request, valuation, holdings)) if request.since else None
    compare = [pricing(f"compare.{i}", other, holdings) for i, other in enumerate(request.compare)]
    return ResolvedRisk(
        request, valuation, [*request.skipped, *skipped], listed, recorded, moves, today, since, compare
    )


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


def _holdings(
    request: RiskRequest, valuation: datetime.date | None, limits: Limits
) -> tuple[list[Holding], list[Skipped]]:
    calendar, holdings, skipped = _Calendar(request.fit, valuation), [], []
    for index, position in enumerate(request.positions):
        try:
            held = calendar.holding(index, position)
            within(
                limits,
                "max_expiry",
                max(held.contract.fixing.settlements),
                "",
                "years",
                'a number is read as years, so write days as "30d"',
            )
        except ValueError as error:
            reason = str(error).removesuffix(": choose a later expiry")
            skipped.append(Skipped(index=index, id=position.id, reason=reason))
        else:
            holdings.append(held)
    return holdings, skipped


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


def _held_since(request: RiskRequest, valuation: datetime.date | None, holdings: list[Holding]) -> list[Holding]:
    """An expiry in years counts from today, so it was further away at the earlier fit."""
    since = request.since
    if since is None or since.valuation_date is None or valuation is None:
        return holdings
    then, earlier = since.valuation_date, []
    has_times = isinstance(then, datetime.datetime) and isinstance(valuation, datetime.datetime)
    elapsed = (valuation - then if has_times else day_of(valuation) - day_of(then)) / YEAR
    if not 0 <= elapsed <= 1.01:
        fix = "swap the two fits" if elapsed < 0 else "give a fit of the past year"
        raise InvalidRequestError.at("since", f"is of {then}, and the valuation date is {valuation}: {fix}")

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
            held = calendar.holding(index, request.positions[index])
            if held.expiry.date and held.expiry.date <= day_of(valuation):
                earlier.append(held)
    return earlier
