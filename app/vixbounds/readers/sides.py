"""Tables whose rows hold a call beside a put."""

from dataclasses import replace

from vixbounds.readers.cells import number_readings
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Column, Table

PRICES = ("bid", "ask", "price", "last")


def sides_of(table: Table) -> dict[str | None, Table]:
    """A table for each side that has prices of its own, with the shared columns in both. Failing any, one table."""
    if (bids := len(table.every("bid"))) and (asks := len(table.every("ask"))) and bids != asks:
        raise refusal(table.name, f"its header has {bids} bid and {asks} ask columns: name one ask for each bid")
    repeats = _repeats(table)
    columns = [_sided(column, repeats.get(place)) for place, column in enumerate(table.columns)]
    if not (sides := {column.heading.side for column in columns if column.heading.role in PRICES} - {None}):
        return {None: table}
    return {
        side: replace(table, columns=tuple(column for column in columns if column.heading.side in (side, None)))
        for side in ("call", "put")
        if side in sides
    }


def _repeats(table: Table) -> dict[int, str]:
    """The side of each column whose name comes twice. The calls come first, unless a title says otherwise."""
    places: dict[str, list[int]] = {}
    for place, column in enumerate(table.columns):
        if column.heading.side is None:
            places.setdefault(column.heading.spelling, []).append(place)
    labels = [column.heading.side for column in table.columns if column.heading.side]
    is_mirrored = labels[:1] == ["put"] or any(note.lower() == "puts, calls" for note in table.notes)
    order = ("put", "call") if is_mirrored else ("call", "put")
    return {place: side for pair in places.values() if len(pair) == 2 for place, side in zip(pair, order, strict=True)}


def _sided(column: Column, side: str | None) -> Column:
    """A column called `Calls` holds symbols in Cboe's files, and prices in people's own."""
    heading = column.heading
    if (
        heading.role == "symbol"
        and heading.side
        and any(c[:1].isdigit() and number_readings(c) for c in column.cells[:50])
    ):
        heading = heading._replace(role="price")
    return column._replace(heading=heading._replace(side=heading.side or side))
