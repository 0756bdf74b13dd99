"""Any table is read by its columns. A layout adds only what is peculiar to its vendor, which they do not say."""

import bisect
import contextlib
import datetime
import re
import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vixbounds.market.black import out_of_the_money_price
from vixbounds.market.calendar import (
    AFTERNOON,
    CLOSE,
    DAY,
    NEW_YORK,
    YEAR,
    day_of,
    in_session,
    last_open_day,
    next_settlement,
    settlement_date,
    spx_monthly_date,
)
from vixbounds.market.quotes import LONGEST_EXPIRY
from vixbounds.market.timestamps import normalised, readings
from vixbounds.readers.columns import PRICES
from vixbounds.readers.contracts import expiry_day
from vixbounds.readers.rows import Download, Listing, Row, read_listing
from vixbounds.readers.sheets import refusal
from vixbounds.readers.tables import Column, Table, number_readings
from vixbounds.schema import shown

SAVED = "saved market"
_DELAY = datetime.timedelta(minutes=15)  # Free quotes are this much older than their download.
_LONGEST_WEEKLY = 70 * DAY  # A weekly future is listed for about six weeks, and a monthly for nine months.
_HIGHEST_TYPICAL_VOL = 5.0
_DATASHOP_SNAPSHOT = datetime.time(15, 45)
_OPTIONMETRICS_IDS = {"108105": "SPX", "117801": "VIX"}

# Cboe wrote `Jan 24 2011 @ 14:03 ET, Bid, ...`, and since 2022 `Date: August 20, 2023 at 10:42 PM EDT, Bid: ...`.
_CBOE_DATE = re.compile(r'(?:"?date:(.*?)|([^,]*@.*?))(?:, ?bid\b.*)?', re.IGNORECASE)
_CBOE_LEVEL = re.compile(r"[^,]*, (?:last: )?(\d+(?:[.,]\d+)?)(?:, .*)?", re.IGNORECASE)
_BARCHART_FOOTER = re.compile(r"downloaded from barchart\.com as of (.*)", re.IGNORECASE)
_BARCHART_NAME = re.compile(r"([a-z]+)-(?:options|volatility-greeks)-exp-(\d{4}-\d\d-\d\d)-(weekly|monthly)", re.I)
_THINKORSWIM_TITLE = re.compile(r"stock (?:quote )?and option quote for (\S+)(?: on (.*))?", re.IGNORECASE)
_THINKORSWIM_SERIES = re.compile(r"\d\d? [A-Z]{3} \d\d \(\d+\) (.*)", re.IGNORECASE)


class Layout(NamedTuple):
    name: str
    recognises: Callable[[Table], object]
    read: Callable[[Table], Listing] = read_listing


def layout_of(table: Table) -> Layout:
    return next(layout for layout in _LAYOUTS if layout.recognises(table))


def _note(table: Table, pattern: re.Pattern[str]) -> re.Match[str] | None:
    return next(filter(None, map(pattern.fullmatch, table.notes.values())), None)


def _stamp(listing: Listing, text: str, *, is_american: bool, delay: datetime.timedelta, overnight: bool) -> None:
    """Record the time of a download. If it cannot be read, the listing says why, for the error that asks for it."""
    try:
        ways = {} if "\N{REPLACEMENT CHARACTER}" in text else readings(normalised(text), any_language=True)
    except ValueError:
        ways = {}
    if not ways:
        listing.time_source = f"the time in {listing.name}, {shown(text.strip())}, is in an unknown language or zone"
        return
    when, guess = next(iter(ways.values())), None
    if len(set(ways.values())) > 1 and not is_american:
        # A whole chain starts within days of its download, which tells the day from the month.
        front = min((day_of(row.expiry) for row in listing.rows if isinstance(row.expiry, datetime.date)), default=None)
        when = min(ways.values(), key=lambda way: abs(way.day - (front or way.day)))
        guess = f"its date reads two ways, and {when.day} is the nearer to its first expiry"
    if when.time and not when.zone:
        guess = "its time has no zone, and is taken for New York's"
    listing.download = Download(when.moment(), delay, overnight, guess)


def _at_time_of_day(listing: Listing, time: datetime.time, vendor: str) -> Listing:
    """Some vendors give only a date, but always take their quotes at one time."""
    days = {row.quoted for row in listing.rows if type(row.quoted) is datetime.date}
    if days:
        _retime(listing, {day: in_session(day, time) for day in days})
        listing.time_source += f", at the hour when {vendor} takes its quotes"
    return listing


def _retime(listing: Listing, moments: dict[object, datetime.date]) -> None:
    listing.rows = [row._replace(quoted=moments.get(row.quoted, row.quoted)) for row in listing.rows]


def _level(text: str) -> float | None:
    return next(iter(number_readings(text).values()), None)


def _cboe(table: Table) -> Listing:
    """Cboe's delayed table has a title with the index's level, and the time in the browser's language and zone."""
    listing = read_listing(table)
    if date := _note(table, _CBOE_DATE):
        _stamp(listing, date[1] or date[2] or "", is_american=False, delay=_DELAY, overnight=True)
    if level := _note(table, _CBOE_LEVEL):
        listing.spot = _level(level[1])
    return listing


def _cboe_json(table: Table) -> Listing:
    """The timestamp is that of the download, in UTC."""
    listing, stamp = read_listing(table.without("quoted", "traded")), table.spelt("timestamp")
    if stamp and not any(row.quoted for row in listing.rows):
        text = stamp.cells[0] + " UTC" * bool(re.search(r" \d\d:\d\d(:\d\d)?$", stamp.cells[0]))
        _stamp(listing, text, is_american=True, delay=_DELAY, overnight=True)
        listing.columns.append(stamp)
    return listing


def _barchart(table: Table) -> Listing:
    """Barchart's default view leaves out the root and the expiry, which are then only in the name that it gave."""
    name = None if table.column("expiry", "symbol") else _BARCHART_NAME.search(table.name)
    if name:
        root = name[1].upper() + "W" * (name[1].upper() == "SPX" and name[3].lower() == "weekly")
        table = table.plus("symbol", "root", [root] * len(table.lines))
        table = table.plus("expiry", "expiry", [name[2]] * len(table.lines))
    trades = (each.as_role("traded") if each.heading.role == "time" else each for each in table.columns)
    listing = read_listing(table.with_columns(trades).without("days"))
    if name:
        fact = f"{table.name} holds no symbol or expiry: {root} and {name[2]} are from its name"
        listing.warnings.add("expiry_assumed", fact)
    footer = _note(table, _BARCHART_FOOTER)
    assert footer
    _stamp(listing, footer[1], is_american=True, delay=_DELAY, overnight=False)
    return listing


def _thinkorswim(table: Table) -> Listing:
    """The title has the root and the computer's own time. A line above each expiry says whether it is a weekly."""
    title = _note(table, _THINKORSWIM_TITLE)
    assert title
    series = {line: found[1] for line, note in table.notes.items() if (found := _THINKORSWIM_SERIES.fullmatch(note))}
    starts, root = list(series), title[1].upper().lstrip("$").removesuffix(".X")
    is_weekly = [False, *(root == "SPX" and "(" in kind and "AM" not in kind for kind in series.values())]
    roots = [root + "W" * is_weekly[bisect.bisect(starts, line)] for line in table.lines]
    listing = read_listing(table.plus("symbol", "root", roots))
    if title[2]:
        _stamp(listing, title[2], is_american=True, delay=datetime.timedelta(), overnight=False)
    notes = list(table.notes.values())
    if (at := next((i for i, note in enumerate(notes[:-1]) if note.upper().startswith("LAST, ")), None)) is not None:
        listing.spot = _level(notes[at + 1].partition(", ")[0])
    return listing


def _datashop(table: Table) -> Listing:
    """The snapshot at 15:45 is used where there is one, since spreads widen into the close."""
    snapshot = table.spelt("ask1545")
    is_early = bool(snapshot and any(ask and ask > 0 for ask in table.numbers(snapshot)))
    unused = "eod" if is_early else "1545"
    listing = read_listing(
        table.with_columns(each for each in table.columns if not each.heading.spelling.endswith(unused))
    )
    return _at_time_of_day(listing, _DATASHOP_SNAPSHOT if is_early else CLOSE, "DataShop")


def _is_optionmetrics(table: Table) -> bool:
    is_marked = table.column("secid") and table.has("bestoffer")
    return bool(is_marked or (table.has("strikeprice") and any(map(table.has, ("exdate", "secid", "bestoffer")))))


def _optionmetrics(table: Table) -> Listing:
    """`forward_price` is left aside: for the VIX it is the index carried forward, not the future."""
    columns = [_in_points(table, each) if each.heading.role == "strike" else each for each in table.columns]
    if secid := table.column("secid"):
        heading = secid.heading._replace(role="symbol", spelling="underlying", rank=99)
        columns.append(secid._replace(heading=heading, cells=secid.map(_optionmetrics_root)))
    return _at_time_of_day(read_listing(table.with_columns(columns).without("forward")), AFTERNOON, "OptionMetrics")


def _in_points(table: Table, column: Column) -> Column:
    """Strikes are in thousandths, unless the user divided them. No index has strikes as high as the VIX's then are."""
    strikes = table.numbers(column)
    if statistics.median([strike for strike in strikes if strike and strike > 0] or [0]) <= 10_000:
        return column
    cells = zip(column.cells, strikes, strict=True)
    return column._replace(cells=[f"{strike / 1000:.6f}" if strike else cell for cell, strike in cells])


def _optionmetrics_root(secid: str) -> str:
    digits = re.sub(r"\.0$|\D", "", secid)
    return _OPTIONMETRICS_IDS.get(digits, digits and f"secid {digits}")


def _thetadata(table: Table) -> Listing:
    """An end-of-day report bears the time at which it was made, an hour after its quotes stopped."""
    listing = read_listing(table)
    moments = {row.quoted for row in listing.rows if isinstance(row.quoted, datetime.datetime)}
    _retime(listing, {moment: min(moment, in_session(moment.date(), CLOSE)) for moment in moments})
    return listing


def _databento(table: Table) -> Listing:
    """Read Databento's raw prices, which are in billionths, with the largest integer for no price."""

    def in_points(cell: str) -> str:
        is_raw = cell.isascii() and cell.isdigit() and len(cell) > 6
        return cell if not is_raw else "" if len(cell) > 18 else f"{int(cell) / 1e9:.9f}"

    columns = (
        each._replace(cells=each.map(in_points)) if each.heading.role in PRICES else each for each in table.columns
    )
    return read_listing(table.with_columns(columns))


def _interactive_brokers(table: Table) -> Listing:
    """Move the SPX's monthlies from their last trading day to their settlement. Only the class tells them from SPXW."""
    listing = read_listing(table)
    days = {row.expiry for row in listing.rows if row.underlying == "SPX" and row.is_morning is not False}
    fridays = {day: spx_monthly_date(day.year, day.month) for day in days if type(day) is datetime.date}
    moves: dict[object, datetime.date] = {
        day: each for day, each in fridays.items() if day == last_open_day(each - DAY)
    }
    if moves and not table.spelt("tradingclass"):
        fact = f"{table.name}: {min(moves.values()) - DAY} may be the last trading day of the SPX's monthlies"
        listing.warnings.add("expiry_assumed", f"{fact}, and is taken for the weeklies' expiry: add tradingClass")
    elif moves:
        listing.rows = [
            row._replace(expiry=moves.get(row.expiry, row.expiry)) if row.is_morning is not False else row
            for row in listing.rows
        ]
    return listing


def _ivolatility(table: Table) -> Listing:
    """`forward_price` is the index carried forward, and `settlement` is a flag."""
    return read_listing(table.without("forward", "price"))


def _is_gatherals(table: Table) -> bool:
    unsided = {column.heading.role for column in table.columns if column.heading.side is None}
    is_marked = unsided >= {"years", "forward"} or table.has("callmid")
    return is_marked and unsided >= {"strike", "bid", "ask"} and "type" not in unsided and len(table.every("bid")) == 1


def _gatheral(table: Table) -> Listing:
    """`Bid` and `Ask` are Black volatilities over `Texp`. Each row becomes the option that is out of the money."""
    if missing := [title for role, title in (("years", "Texp"), ("forward", "Fwd")) if not table.every(role)]:
        raise refusal(table.name, f"Bid and Ask are volatilities in this layout: add {' and '.join(missing)}")
    # The rows are read as calls, and take their true type below.
    as_calls = table.without("price", "last", "rate", "discount").plus("type", "type", ["call"] * len(table.lines))
    listing = read_listing(as_calls, holds_indices=True)
    listing.columns = [
        each.as_role(f"{each.heading.role}_vol") if each.heading.role in ("bid", "ask") else each
        for each in listing.columns
    ]
    rows = [row for row in listing.rows if row.years >= 0 and row.forward > 0 and row.strike > 0]
    listing.dropped["unreadable"] += len(listing.rows) - len(rows)
    numbers = np.array([(row.years, row.forward, row.strike, row.bid, row.ask) for row in rows])
    years, forward, strike, *vols = numbers.reshape(-1, 5).T
    if np.sum(vols[1] > _HIGHEST_TYPICAL_VOL) > len(rows) / 2:
        raise refusal(table.name, "Bid and Ask must be volatilities as decimals; for prices, add a column type")
    with np.errstate(all="ignore"):  # A blank or zero volatility gives no price.
        bids, asks = (
            np.where(vol > 0, out_of_the_money_price(forward, strike, vol * np.sqrt(years)), vol).tolist()
            for vol in vols
        )
    listing.rows = [
        row._replace(type="call" if row.strike >= row.forward else "put", bid=bid, ask=ask, discount=1.0)
        for row, bid, ask in zip(rows, bids, asks, strict=True)
    ]
    return listing


def _is_futures(table: Table) -> bool:
    return not table.every("strike") and any(map(table.spelt, ("futures", "product", "settlement")))


def _futures(table: Table) -> Listing:
    """Cboe gives a day's settlements of every contract, or the history of one."""
    listing = read_listing(table)
    if any(row.type != "future" for row in listing.rows):
        return listing
    if table.spelt("futures") and all(row.quoted for row in listing.rows):
        listing.is_history = True
        _date_a_weekly(listing)
        return listing
    days = {row.expiry for row in listing.rows if isinstance(row.expiry, datetime.date)}
    listing.front = min(days, default=None)
    # A weekly that has not traded is settled at a monthly's price, which says nothing of its own date.
    weeklies = set(filter(_is_weekly, days))
    monthly_prices = {(row.quoted, row.bid) for row in listing.rows if row.expiry not in weeklies}
    rows = [row for row in listing.rows if row.expiry not in weeklies or (row.quoted, row.bid) not in monthly_prices]
    listing.dropped["stale"] += len(listing.rows) - len(rows)
    listing.rows = rows
    return listing


def _is_weekly(day: datetime.date) -> bool:
    return day == next_settlement(day) != settlement_date(day.year, day.month)


def _date_a_weekly(listing: Listing) -> None:
    """A weekly's history bears its month's label. Its short life gives it away, and its name or last day dates it."""
    days, contracts = [day_of(row.quoted) for row in listing.rows if row.quoted], {row.expiry for row in listing.rows}
    first, last, contract = min(days), max(days), contracts.pop()
    if contracts or not isinstance(contract, str):
        return
    candidates = {last: "it is short and ends then"} if last - first > 7 * DAY else {}
    for text in re.findall(r"\d{4}-\d\d-\d\d", listing.name)[-1:]:
        with contextlib.suppress(ValueError):
            candidates = {datetime.date.fromisoformat(text): "its name says so"}
    for day, reason in candidates.items():
        is_in_its_month = last <= day < first + _LONGEST_WEEKLY and expiry_day(contract, day).month == day.month
        if is_in_its_month and _is_weekly(day):
            listing.rows = [row._replace(expiry=day) for row in listing.rows]
            listing.warnings.add("expiry_assumed", f"{listing.name} is taken for the weekly future of {day}: {reason}")


def _saved(table: Table) -> Listing:
    """In our own CSV, `date` is the day of settlement, and only the years tell the morning from the afternoon."""

    def timed(row: Row) -> Row:
        if not (isinstance(row.quoted, datetime.datetime) and row.expiry and 0 < row.years <= LONGEST_EXPIRY):
            return row
        wait = datetime.timedelta(seconds=round((row.years * YEAR).total_seconds(), 3))
        return row._replace(expiry=(row.quoted.astimezone(datetime.UTC) + wait).astimezone(NEW_YORK))

    listing = read_listing(table, is_final=True)
    listing.rows = list(map(timed, listing.rows))
    return listing


def _having(*spellings: str) -> Callable[[Table], bool]:
    return lambda table: table.has(*spellings)


# The first layout that recognises a table reads it.
_LAYOUTS = (
    Layout(SAVED, _having("valuationdate", "underlying", "date", "expiry", "forward", "discount"), _saved),
    Layout("Gatheral", _is_gatherals, _gatheral),
    Layout("OptionMetrics", _is_optionmetrics, _optionmetrics),
    Layout("DataShop end of day", lambda table: table.spelt("bid1545") or table.spelt("bideod"), _datashop),
    Layout("Barchart", lambda table: _note(table, _BARCHART_FOOTER), _barchart),
    Layout("thinkorswim", lambda table: _note(table, _THINKORSWIM_TITLE), _thinkorswim),
    Layout("Cboe JSON", lambda table: not table.sheet.first_line and table.has("option", "timestamp"), _cboe_json),
    Layout("Cboe", lambda table: table.has("calls", "puts") and table.every("bid"), _cboe),
    Layout("Cboe futures", _is_futures, _futures),
    Layout("ThetaData", lambda table: table.has("msofday") or table.has("created", "right"), _thetadata),
    Layout("IVolatility", _having("optionexpiration", "stockpriceclose"), _ivolatility),
    Layout("DataShop intervals", _having("underlyingsymbol", "quotedatetime", "root")),
    Layout("Yahoo", _having("contractsymbol", "lasttradedate")),
    Layout("ORATS", _having("expirdate")),
    Layout("Databento", _having("tsrecv"), _databento),
    Layout("Tradier", _having("biddate", "rootsymbol")),
    Layout("Schwab", _having("putcall", "quotetimeinlong")),
    Layout("Polygon", _having("detailsstrikeprice")),
    Layout("Interactive Brokers", _having("lasttradedateorcontractmonth"), _interactive_brokers),
    Layout("table", _having()),
)
