import datetime
import io
import json

import openpyxl
import pandas as pd
import pytest

import vixbounds
from benchmarks.cases import HESTON, ROOT
from tests.readers.writers import xlsx
from vixbounds.errors import InvalidRequestError
from vixbounds.payoffs.instruments import INSTRUMENTS
from vixbounds.readers.book import read_book
from vixbounds.readers.positions import TERMS
from vixbounds.schema import tag

BOOK = [
    {"type": "future", "expiry": "2027-02-17", "id": "007"},
    {"type": "call", "expiry": "2027-03-17", "strike": 20.5, "id": "NA"},
]
TYPED = [["Type", "Expiry", "Strike", "ID"], ["FUT", datetime.date(2027, 2, 17), None, "007"], ["C", 46463, 20.5, "NA"]]


def book(text):
    return read_book(("book", text.encode()), with_quantities=False).positions


def positions(text, columns=None):
    return vixbounds.read_book(text.encode(), columns)


def amounts(found):
    return [(each["quantity"], each.get("multiplier"), each.get("cost")) for each in found.positions]


@pytest.mark.parametrize(
    "source",
    [
        ("csv", b"id,type,expiry,strike,qty,side\n007,future,2027-02-17,,3,buy\nNA,Call,2027-03-17,20.5,1,sell"),
        ("european", "Mon livre\n\nLabel;Type;Maturity;K\n007;F;17.02.2027\nNA;C;17.03.2027;20,5".encode("utf-16")),
        ("symbols", b"symbol,expiry,id\nVXG27,2/17/27,007\nVIX270317C00020500,,NA"),
        ("workbook", xlsx({"Notes": [["Nothing here"]], "PayoffSet": TYPED})),
        pd.DataFrame(TYPED[1:], columns=TYPED[0]).set_index("ID"),
    ],
    ids=lambda source: source[0] if isinstance(source, tuple) else "frame",
)
def test_a_spreadsheet_gives_its_instruments(source):
    assert read_book(source, with_quantities=False).positions == BOOK


def test_other_spellings_are_left_for_the_request_to_read():
    text = 'type,expiry,strike,exponent,points\nput,202703,20\npower,"0,5",,2\npiecewise linear,3M,,,"[[0,1],[2,3]]"'
    assert book(text) == [
        {"type": "put", "expiry": "202703", "strike": 20},
        {"type": "power", "expiry": 0.5, "exponent": 2},
        {"type": "piecewise_linear", "expiry": "3M", "points": [[0, 1], [2, 3]]},
    ]
    assert book("VXH27\nUXJ7 Index") == [{"type": "future", "expiry": code} for code in ("VXH27", "VXJ7")]
    assert book("symbol,Date\nVXH27,2027-01-04") == [{"type": "future", "expiry": "VXH27"}]
    assert book("type,expiry,qty\nF,Mar-27,lots") == [{"type": "future", "expiry": "Mar-27"}]
    assert book("type,DTE\nF,30") == [{"type": "future", "expiry": "30d"}]
    assert book("instrument,T,K,code\nswap,1,20,HEDGE") == [{"type": "swap", "expiry": 1, "strike": 20}]


def test_our_own_csv_prices_again_to_the_same_numbers():
    labels = ["=1+1", "-é", "\tx", 'a,"b"\nc', "'plain", "# 1"]
    expiries = [0.1, "VXH27", 1 / 3] * 2
    instruments = [
        {"type": "call", "strike": 20.125, "expiry": e, "id": i} for e, i in zip(expiries, labels, strict=True)
    ]
    request = {"model": HESTON, "valuation_date": "2027-01-15 16:15 ET", "method": {"tolerance": 0.05}}
    first = vixbounds.price(request | {"instruments": instruments})
    assert vixbounds.price(request | {"instruments": book(first.to_csv())}).results == first.results


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("call,0.25,20\nput,0.25,20", "not a book of instruments"),
        ("symbol,id\nVXH27,\N{REPLACEMENT CHARACTER}", "save the file as UTF-8"),
        ("type,expiry", "is an empty book"),
        ("type,expiry,strike\ncall,0.25,20,5", "row 2: it has more cells"),
        ("type,expiry,strike\ncall,03/04/2027,20", "2027-03-04 or 2027-04-03"),
        ("underlying,type,expiry,strike\nSPX,call,0.25,6000", "row 2 .'SPX'.: it is on SPX"),
        ("symbol,strike\nVIX270317C00020000,25", "row 2 .'VIX270317C00020000'.: its symbol disagrees"),
        ("symbol,id\nVIX27031C20,x", "row 2 .'x'.: cannot read the symbol"),
        ("type,expiry,strike\nput,0.25,20%", "cannot read its strike, '20%'"),
    ],
)
def test_a_book_that_is_unclear_is_refused(text, message):
    with pytest.raises(InvalidRequestError, match=f"book.*{message}"):
        book(text)


MARCH_CALL = {"type": "call", "expiry": "2027-03-17", "strike": 20, "quantity": 5}


@pytest.mark.parametrize(
    ("name", "layout", "more", "skipped"),
    [
        ("schwab_positions", "Schwab", {}, []),
        ("fidelity_positions", "Fidelity", {}, []),
        ("ib_insync_positions", "Interactive Brokers", {"multiplier": 100}, []),
        ("ibkr_statement", "Interactive Brokers statement", {"multiplier": 100, "cost": 2.1}, []),
        ("ibkr_flex_with_stock", "Interactive Brokers Flex", {"multiplier": 100}, [(4, "ABCD")]),
    ],
)
def test_a_brokers_file_gives_its_vix_rows(name, layout, more, skipped):
    found = vixbounds.read_book(ROOT / f"tests/data/books/{name}.csv")
    first, *others = found.positions
    assert first == MARCH_CALL | more | {"id": first["id"]}
    assert "VIX" in first["id"]
    future = {"type": "future", "expiry": "2027-03-17", "id": "VXH7", "quantity": -1, "multiplier": 1000}
    assert others == [future] * len(skipped)
    assert [(each.row, each.id) for each in found.skipped] == skipped
    assert (found.sources[0].name, found.sources[0].layout, found.warnings) == (f"{name}.csv", layout, [])


def test_a_last_trading_day_is_kept_with_a_warning():
    found = vixbounds.read_book(ROOT / "tests/data/books/tuesday_expiry.csv")
    assert [each["expiry"][5:] for each in found.positions] == ["01-19", "01-20", "03-16", "03-17"]
    assert [each.code for each in found.warnings] == ["quantity_assumed", "tuesday_expiries", "tuesday_expiries"]
    assert "row 4: 2027-03-16" in found.warnings[2].message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "symbol,qty,side\nVXH27,2,Sell\nVXMH27,3,long\nVXM27,-4,short",
            [(-2, None, None), (3, 100, None), (-4, None, None)],
        ),
        ("symbol,Position,Contracts\nVXH27,Short,2", [(-2, None, None)]),
        ('symbol,qty\nVXH27,(2)\nVXH27,"1,000"\nVXH27,+3', [(-2, None, None), (1000, None, None), (3, None, None)]),
        ('symbol,qty,Cost Basis\n.VIX270317C20,-5,"-$1,050.00"\nVXH27,2,36500', [(-5, None, 2.1), (2, None, 18.25)]),
        ("symbol,qty,Cost Basis Total,Average Cost Basis\n.VIX270317C20,5,$1053,$2.11", [(5, None, 2.106)]),
        (
            "secType,localSymbol,position,avgCost\nOPT,VIX   270317C00020000,5,210\nFUT,VXMH7,1,1825",
            [(5, None, 2.1), (1, 100, 18.25)],
        ),
        ("symbol,qty,Avg Cost\n.VIX270317C20,5,2.1", [(5, None, 2.1)]),
        ('type,expiry,qty,cost,points\npiecewise_linear,3M,2,-0.4,"[[0,1],[2,3]]"', [(2, None, -0.4)]),
    ],
)
def test_sides_multipliers_and_costs_follow_each_convention(text, expected):
    found = positions(text)
    assert (amounts(found), found.skipped, found.warnings) == (expected, [], [])


def test_an_unlikely_cost_is_left_out_until_its_column_is_named():
    text = "symbol,Size,cost\n.VIX270317C20,5,1050"
    doubted = positions(text, {"quantity": "size"})
    assert (amounts(doubted), [each.code for each in doubted.warnings]) == ([(5, None, None)], ["cost_doubted"])
    assert amounts(positions(text, {"quantity": "Size", "total_cost": "cost"})) == [(5, None, 2.1)]


def test_every_other_row_is_listed_with_its_line_and_reason():
    rows = {
        "AAPL,10,": "on AAPL",
        "VXZ   270319C00020000,1,": "on VXZ",
        "VXJ27,,": "its quantity",
        "VXK27,1,hold": "its side",
        "VXN27,-1,buy": "is negative",
        "VIX,1,": "its type",
    }
    found = positions("\n".join(["symbol,qty,side", '"VXH27",1,"\n"', *rows, "Account Total,,"]))
    assert (found.rows, [each.row for each in found.skipped]) == ([2], list(range(4, 10)))
    assert [(each.row, each.reason) for each in found.ignored] == [(10, "it is a total or a heading")]
    assert all(reason in each.reason for each, reason in zip(found.skipped, rows.values(), strict=True))


def test_a_whole_statement_gives_each_open_position_once():
    lines = ["Statement,Header,Field Name,Field Value", *["Statement,Data,Title,Activity"] * 150]
    lines += ["Performance,Header,Asset Category,Symbol,Quantity", "Performance,Data,Futures,VXH7,9"]
    lines += [
        "Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult,Cost Price",
        "Open Positions,Data,Summary,Equity and Index Options,VIX 17MAR27 20 C,5,100,2.1",
        "Open Positions,Data,Lot,Equity and Index Options,VIX 17MAR27 20 C,5,100,2.1",
        "Open Positions,Total,,Equity and Index Options,,,,",
        "Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Open,Quantity,Mult,Cost Price",
        'Open Positions,Data,Summary,Futures,VXH7,-,-2,"1,000",18.25',
        "Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity,T. Price",
        "Trades,Data,Order,Futures,VXH7,2027-01-04,-2,18.25",
    ]
    found = positions("\n".join(lines))
    assert (amounts(found), found.rows) == ([(5, 100, 2.1), (-2, 1000, 18.25)], [155, 159])
    assert (found.skipped, [each.row for each in found.ignored]) == ([], [156, 157])


@pytest.mark.parametrize(
    "text",
    [
        "Run Date,Action,Symbol,Quantity,Price\n01/04/2027,YOU BOUGHT OPENING,-VIX270317C20,5,2.1",
        "Date,Action,Symbol,Quantity,Price\n01/04/2027,Buy,VXH27,5,18",
        "symbol,side,qty\nVXH27,SELL_TO_CLOSE,5",
    ],
)
def test_a_log_of_transactions_is_no_book(text):
    with pytest.raises(InvalidRequestError, match="is a log of transactions, not a book"):
        positions(text)


def test_a_workbooks_positions_are_told_from_its_chain_and_a_month_from_a_day():
    found = vixbounds.read_book(ROOT / "tests/data/quotes/chain_and_positions.xlsx")
    assert ([each["quantity"] for each in found.positions], found.warnings[0].code) == ([10, -5], "unused_file")
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["type", "expiry"], *[["F", datetime.date(2027, 3, 1)]] * 2):
        workbook.active.append(row)
    workbook.active["B2"].number_format = "mmm-yy"
    workbook.save(saved)
    assert [each["expiry"] for each in vixbounds.read_book(saved.getvalue()).positions] == ["2027-03", "2027-03-01"]


def test_json_and_frames_are_books_with_no_lines():
    records = [{"contract": {"symbol": "VXH27"}, "quantity": -2}, {"contract": {"symbol": "AAPL"}, "quantity": 1}]
    for source in (json.dumps({"positions": records}).encode(), pd.json_normalize(records)):
        found = vixbounds.read_book(source)
        assert (amounts(found), found.rows) == ([(-2, None, None)], [None])
        assert [(each.row, each.id) for each in found.skipped] == [(None, "AAPL")]


def test_the_reader_knows_every_type_that_is_priced():
    assert {tag(kind): {*kind.model_fields} - {"type", "expiry", "id", "future", "minus"} for kind in INSTRUMENTS} == {
        kind: {term} - {None} for kind, term in TERMS.items()
    }


def test_a_strange_multiplier_of_a_listed_contract_gets_a_warning():
    assert [each.code for each in positions("symbol,qty,mult\nVXH27,1,1.000").warnings] == ["multiplier_doubted"]


def test_beside_a_symbol_only_its_last_trading_day_or_its_month_may_be_the_expiry():
    rows = [f"VIX270317C00020000,{expiry},1" for expiry in ("2027-03-16", "202703", "2027-03-15", "2027-03-09")]
    found = positions("\n".join(["symbol,expiry,qty", *rows]))
    assert (found.rows, [each.row for each in found.skipped]) == ([2, 3], [4, 5])
