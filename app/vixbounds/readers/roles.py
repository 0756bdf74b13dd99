"""Some columns' roles depend on the rest of their table. This settles them, and keeps the columns that will be read."""

import datetime
import re
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of
from vixbounds.market.timestamps import When
from vixbounds.readers.columns import NAME_A_COLUMN, PRICES
from vixbounds.readers.contracts import PER_YEAR, SMALL_NUMBER, Description, moments_of
from vixbounds.readers.sheets import refusal
from vixbounds.readers.tables import BLANKS, Column, Table, number_readings
from vixbounds.schema import shown

STATED = ("morning", "forward", "discount", "rate", "spot")
_SAMPLE = 100
_BARE_TIME = re.compile(r"\d\d?:\d\d[^/-]*")


def sides_of(table: Table) -> dict[str | None, Table]:
    """Where a row holds a call beside a put, each side gets a table, with the shared columns in both."""
    bids, asks = (sum(not each.heading.is_nested for each in table.every(role)) for role in ("bid", "ask"))
    if bids and asks and bids != asks:
        raise refusal(table.name, f"its header has {bids} bid and {asks} ask columns: name one ask for each bid")
    repeats = _repeats(table)
    columns = [_sided(column, repeats.get(place)) for place, column in enumerate(table.columns)]
    priced = {(each.heading.role, each.heading.side) for each in columns if each.heading.role in PRICES}
    if not (sides := {side for _, side in priced} - {None}):
        return {None: table}
    # Beside `Bid Put`, a plain `Bid` is the call's. Where both sides have prices, a plain one is the underlying's.
    for place, column in enumerate(columns):
        if column.heading.role in PRICES and column.heading.side is None:
            lacking = [side for side in ("call", "put") if (column.heading.role, side) not in priced]
            owners = lacking if len(lacking) == 1 else list(sides)
            columns[place] = _sided(column, owners[0] if len(owners) == 1 else "neither")
    # So too, beside `Ticker Put`, a plain `Ticker` is the call's.
    sided = {(each.heading.spelling, each.heading.side) for each in columns if each.heading.role not in PRICES}
    for place, column in enumerate(columns):
        if column.heading.role in ("symbol", "type") and column.heading.side is None:
            lacking = [side for side in ("call", "put") if (column.heading.spelling, side) not in sided]
            columns[place] = _sided(column, lacking[0]) if len(lacking) == 1 else column
    sides = {each.heading.side for each in columns if each.heading.role in PRICES}
    return {
        side: table.with_columns(each for each in columns if each.heading.side in (side, None))
        for side in ("call", "put")
        if side in sides
    }


def _repeats(table: Table) -> dict[int, str]:
    """Return the side of each column whose name comes twice. The calls come first, unless a title says otherwise."""
    places: dict[str, list[int]] = {}
    for place, column in enumerate(table.columns):
        if column.heading.side is None and not column.heading.is_nested:
            places.setdefault(column.heading.spelling, []).append(place)
    labels = [column.heading.side for column in table.columns if column.heading.side]
    is_mirrored = labels[:1] == ["put"] or any(note.lower() == "puts, calls" for note in table.notes.values())
    order = ("put", "call") if is_mirrored else ("call", "put")
    return {place: side for pair in places.values() if len(pair) == 2 for place, side in zip(pair, order, strict=True)}


def _sided(column: Column, side: str | None) -> Column:
    """A column called `Calls` holds symbols in Cboe's files, and prices in people's own."""
    is_label = column.heading.role == "symbol" and column.heading.side
    if is_label and any(cell[:1].isdigit() and number_readings(cell) for cell in column.cells[:50]):
        column = column.as_role("price")
    return column._replace(heading=column.heading._replace(side=column.heading.side or side))


def chosen(table: Table, contracts: Sequence[Description]) -> Table:
    """Return one side's table with only the columns that its quotes are read from."""
    table = _with_time_settled(_with_date_settled(table, contracts))
    quoted, traded = table.column("quoted"), table.column("traded")
    if quoted and _holds_last_changes(table, quoted):
        times = [quoted.as_role("traded")]
    elif quoted:
        # Trades then matter only to tell which last prices are stale.
        times = [quoted, *_best(table, "time"), *([] if table.every("bid") else _best(table, "traded"))]
    else:
        times = [traded] if traded else []
    terms = [table.column("expiry"), table.column(*PER_YEAR), *_best(table, "strike")]
    stated = map(table.column, STATED)
    return table.with_columns([*table.every("symbol", "type"), *terms, *_prices(table, contracts), *times, *stated])


def _with_date_settled(table: Table, contracts: Sequence[Description]) -> Table:
    if not (date := table.column("date")):
        return table
    if not _is_the_settlement(table, date, contracts):
        return table if table.column("quoted") else table.recast(date, "quoted")
    if expiry := table.column("expiry"):  # Beside the day of settlement, an `expiry` counts years.
        table = table.recast(expiry, "years")
    return table.recast(date, "expiry")


def _with_time_settled(table: Table) -> Table:
    """A column called `time` is the hour that goes with a date, or the quotes' whole time, or the last trade's."""
    time = table.column("time")
    if not time or time.heading.spelling == "msofday" or all(map(_BARE_TIME.fullmatch, time.cells[:_SAMPLE])):
        return table
    is_whole = all(when and when.time for when in dates_if_clear(table, time) or [None])
    return table.recast(time, "quoted" if is_whole and not table.column("quoted") else "traded")


def _best(table: Table, role: str) -> list[Column]:
    """A blank column is kept if there is no other, since blank bids are not the same as no bids."""
    return [column] if (column := table.column(role)) else table.every(role)[:1]


def _prices(table: Table, contracts: Sequence[Description]) -> list[Column]:
    """A single price is needed only where a row has no quote, and a last trade only for a future, or by itself."""
    quotes = [*_best(table, "bid"), *_best(table, "ask")]
    if len(quotes) < 2:
        if quotes and not table.every("price", "last"):
            lacking = "ask" if table.every("bid") else "bid"
            unused = ", ".join(shown(header) for header in table.unknown_headers()[:12]) or "none"
            fact = f"has {shown(quotes[0].header)} but no {lacking}: {NAME_A_COLUMN.format(lacking)}"
            raise refusal(table.name, f"{fact}. The headers that are not recognised are {unused}")
        return [*_best(table, "price"), *_best(table, "last")]
    rows = zip(contracts, quotes[0].cells, quotes[1].cells, strict=True)
    unquoted = {contract.type for contract, bid, ask in rows if bid.lower() in BLANKS and ask.lower() in BLANKS}
    return quotes + (_best(table, "price") if unquoted else []) + (_best(table, "last") if "future" in unquoted else [])


def _is_the_settlement(table: Table, date: Column, contracts: Sequence[Description]) -> bool:
    """A column called `date` is the quotes' date, with three exceptions.

    It repeats the expiries of the symbols; nothing else gives an expiry; or it moves in step with a count of years.
    """
    count = table.column("expiry", *PER_YEAR)
    if not count:
        named = [(each.expiry, when) for each, when in zip(contracts, dates_if_clear(table, date), strict=False)]
        repeats_symbols = len({day for day, _ in named}) > 1 and all(when and when.day == day for day, when in named)
        return repeats_symbols or not any(each.expiry for each in contracts)
    if not all(map(SMALL_NUMBER.fullmatch, count.cells[:_SAMPLE])):
        return False
    pairs, dates = set(zip(count.cells, date.cells, strict=True)), set(date.cells)
    moves_in_step = len(pairs) == len(set(count.cells)) and len(dates) >= max(len(pairs) / 2, 2)
    return moves_in_step or bool(table.column("quoted"))


def _holds_last_changes(table: Table, quoted: Column) -> bool:
    """One snapshot may give the time at which each contract last changed. Then no contract comes twice."""
    moments = moments_of(table, quoted)
    days: dict[object, datetime.date]
    days = {moment: day_of(moment) for moment in set(moments) if isinstance(moment, datetime.datetime)}
    if len(set(days.values())) < 2:
        return False
    keys = list(zip(*(each.cells for each in table.every("symbol", "type", "expiry", "strike")), strict=True))
    expiries = expiry.cells if (expiry := table.column("expiry")) else [""] * len(moments)
    spans = {(expiry, days[moment]) for expiry, moment in zip(expiries, moments, strict=True) if moment in days}
    return len(set(keys)) == len(keys) and len(spans) > len(set(expiries))


def dates_if_clear(table: Table, column: Column) -> list[When | None]:
    """Dates that read two ways tell nothing."""
    try:
        return table.dates(column)
    except InvalidRequestError:
        return []
