"""Brokers' own layouts, with synthetic positions. Each must give the same book, or say what it left out."""

import pytest

import vixbounds
from benchmarks.cases import ROOT
from tests.risks.books import codes, risk
from vixbounds.errors import InvalidRequestError

BOOKS = ROOT / "tests/data/books"
CALLS, PUTS = ("call", "2027-03-17", 20, 1000, 1.62), ("put", "2027-02-17", 15, -1000, 0.85)
FUTURES = ("future", "2027-03-17", None, -2000, 17.85)
WHOLE = ("side_column.json", "orders_as_positions.csv", "several_days.csv", "future_month.csv", "flex.xml")
EXPECTED = {
    **{name: [CALLS, PUTS, FUTURES] for name in (*WHOLE, "symbol_in_description.csv")},
    "false_partial.csv": [CALLS, PUTS],
    "quantity_unread.json": [CALLS, PUTS],
    "brokers_own_words.csv": [PUTS, CALLS, FUTURES],
    "cost_in_dollars.csv": [("call", "2027-03-17", 30, 200, 0.71), ("put", "2027-02-17", 15, -100, 0.85)],
    "tasty_csv_cost.csv": [("call", "2027-03-17", 25, 100, 0.85), ("call", "2027-03-17", 30, -200, 0.6)],
    "ib_frame_no_sectype.csv": [("call", "2027-03-17", 25, 1000, 0.8565)],
    "rounded_cost.csv": [("call", "2027-02-17", 50, 50_000, 0.0849)],
    "ib_portal_positions.json": [("call", "2027-03-17", 25, -1000, 1.1), ("future", "2027-03-17", None, 300, 18.5)],
}
DAYS = ("2027-01-14", "2027-01-15")
CALL, PUT = "VIX270317C00020000", "VIX270217P00015000"


def held(result):
    """Each position's contract, its dollars a point and its cost."""
    return [
        (each.type, str(each.date), each.strike, each.quantity * each.multiplier, each.cost and round(each.cost, 6))
        for each in result.positions
    ]


def read(text):
    return vixbounds.read_book(text.encode())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_brokers_file_gives_its_positions_and_is_whole(name, synthetic_fit, service):
    result = vixbounds.risk(BOOKS / name, synthetic_fit, workers=1)
    assert (held(result), result.total.partial) == (EXPECTED[name], False)
    assert set(codes(result)) - {"unused_file"} == ({"several_days"} if name == "several_days.csv" else set())
    posted = service.upload((BOOKS / name).read_bytes(), route="/book").json()
    assert held(risk(posted["positions"], synthetic_fit, skipped=posted["skipped"])) == EXPECTED[name]


GERMAN = """\
Offene Positionen,Header,DataDiscriminator,Art,Symbol,Menge,Mult,Einstands Kurs,Kostenbasis,Schlusskurs,Wert
Offene Positionen,Data,Summary,Optionen,VIX 17MAR27 20 C,10,100,1.62,1620,1.7,1700
Offene Positionen,Data,Summary,Optionen,VIX 17FEB27 15 P,-10,100,0.85,-850,0.7,-700
Offene Positionen,Total,,Optionen,,,,,770,,1000
Transaktionen,Header,DataDiscriminator,Kategorie,Symbol,Menge,T.-Kurs
Transaktionen,Data,Order,Optionen,VIX 17MAR27 20 C,10,1.62"""
FLEX_WITH_TRADES = f"""Symbol,Quantity,MarkPrice,CostBasisPrice\n{CALL},10,1.7,1.62\n{PUT},-10,0.7,0.85
Symbol,TradeDate,Quantity,TradePrice,Buy/Sell\n{CALL},20270115,10,1.62,BUY"""


@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        (GERMAN, ["unused_file"]),
        (FLEX_WITH_TRADES, ["unused_file"]),
        (f"symbol,qty,Richtung,cost\n{CALL},10,Long,1.62\n{PUT},10,Short,0.85", []),
        (f"symbol,qty,strategy,cost\n{CALL},10,Long Call,1.62\n{PUT},10,Short Put,0.85", ["side_assumed"]),
        (f"symbol,qty,is_short,cost\n{CALL},10,False,1.62\n{PUT},10,True,0.85", []),
        (f"symbol,qty,bias,cost\n{CALL},10,short,1.62\n{PUT},-10,long,0.85", []),
        (f"symbol,qty,net position,cost\n{CALL},10,10,1.62\n{PUT},10,-10,0.85", []),
        (f"symbol,qty,cost,mark,pnl,Cost Basis (EUR)\n{CALL},10,1.62,1.7,-20,1490\n{PUT},-10,0.85,0.7,20,-782", []),
        (f"account,as of,symbol,qty,cost\nA,2027-01-15,{CALL},10,1.62\nB,2027-01-14,{PUT},-10,0.85", ["several_days"]),
        (
            "date,symbol,qty,cost" + "".join(f"\n{day},{CALL},10,1.62\n{day},{PUT},-10,0.85" for day in DAYS),
            ["several_days"],
        ),
        (f"symbol,qty,cost,trade date\n{CALL},10,1.62,2027-01-04\n\nsymbol,qty,cost\n{PUT},-10,0.85", []),
        (
            f"acct,symbol,qty,cost,exit price\nA,{CALL},10,1.62\nA,{PUT},-10,0.85\nTotal,{PUT},-10\nA,VXH27,1,18,19",
            [],
        ),
        (f"symbol,qty,Term,cost\n{CALL},10,Short,1.62\n{PUT},-10,Long,0.85", []),
        (f"symbol,qty,cost,mark,market value\n{CALL},10,1.62,1.7,1700\n{PUT},10,0.85,0.7,-700", ["side_assumed"]),
        (f"symbol,qty,cost,mark,open p/l\n{CALL},10,1620,1.7,80\n{PUT},-10,850,0.7,150", []),
        (f"symbol,qty,avg price,mark,open p/l\n{CALL},10,162,1.7,80\n{PUT},-10,85,0.7,150", []),
        (f"symbol,qty,avg price\n{CALL},10,162\n{PUT},-10,85", ["cost_assumed"]),
        (f"symbol,qty,cost,status\n{CALL},10,1.62,open\n{PUT},-10,0.85,open\nVXH27,1,18,closed\nSPAXX**,50,,", []),
    ],
)
def test_the_cells_tell_what_the_headers_do_not(text, warnings, synthetic_fit):
    result = vixbounds.risk(text.encode(), synthetic_fit, workers=1)
    assert (held(result), result.total.partial, codes(result)) == ([CALLS, PUTS], False, warnings)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (f"{PUT},-12,100,0.85,0.7,-700,150", "is -840, but its market value is -700"),
        (f"{PUT},10,100,0.85,0.7,-700,150", "correct its side"),
        (f"{PUT},-20,100,0.85,0.7,,150", "does not multiply out to its open P&L"),
        ("VXH27,-2,1000,17.85,17.7,-3540,30", "but its market value is -3540"),
        ("VX 19FEB27 20 C,1,1000,,1.5,150,", "but its market value is 150"),
        ("Vanguard Total Stock Market,5,1,,,,", "cannot read the symbol"),
    ],
)
def test_a_row_that_cannot_be_trusted_is_skipped(row, reason):
    book = read(f"symbol,qty,mult,cost,mark,market value,open p/l\n{CALL},-10,100,1.62,1.7,-1700,-80\n{row}")
    assert (book.rows, [each.row for each in book.skipped]) == ([2], [3])
    assert reason in book.skipped[0].reason


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"symbol,type,expiry,strike,quantity\nNQH27,future,2027-03-19,,4", "it is on NQ"),
        (b"symbol,type,expiry,strike,qty\nVXH27,call,2027-03-10,20,1", "on the VIX or on that future"),
        (b"description,type,expiry,qty\nE-mini S&P 500,future,2027-03-19,4", "may be another security"),
        (b"Aktie,type,expiry,strike,qty\nABCD,call,2027-03-19,12,4", "may be another security"),
        (b"symbol,expiry,qty\nVXH27,2027-04-21,4", "disagrees"),
        (f"symbol,qty,note\n{CALL},10,short".encode(), "may mark shorts"),
        (f"symbol,qty (before),qty (now)\n{CALL},4,10".encode(), "two quantities"),
        (b"symbol,qty,open p/l", "is an empty book"),
        (f"symbol,Menge\n{CALL},10".encode(), "'Menge' may be one"),
        (f"symbol,qty,cost\n{CALL},10,1.62\n{PUT},10,-0.85".encode(), "some rows may be shorts"),
        (f"symbol,qty,state\n{CALL},10,Cancelled".encode(), "a log of transactions"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><FlexQueryResponse><OpenPosition symbol="&b;"/></FlexQueryResponse>', "entit"),
    ],
)
def test_a_doubtful_book_is_refused_with_its_cause(source, message):
    with pytest.raises(InvalidRequestError, match=message):
        vixbounds.read_book(source)


def test_an_index_future_is_never_valued_as_the_vixs(synthetic_fit):
    result = vixbounds.risk(BOOKS / "index_future.csv", synthetic_fit, marks={"ES": 6000}, workers=1)
    assert (result.total.delta, result.total.index_delta) == (0, pytest.approx(4 * 50 * 60))
    assert not vixbounds.risk(BOOKS / "index_future.csv", synthetic_fit, workers=1).positions


def test_a_stocks_option_is_skipped_whatever_its_column_is_called(synthetic_fit):
    text = (BOOKS / "unread_underlying.csv").read_text()
    for header in ("chain_symbol", "Basiswert"):
        result = vixbounds.risk(text.replace("chain_symbol", header).encode(), synthetic_fit, workers=1)
        assert (held(result), result.total.partial) == ([(*CALLS[:-1], None)], True)
        assert "on ABCD" in result.skipped[0].reason


def test_a_number_in_a_futures_symbol_is_a_week_or_a_day_but_never_a_guess(synthetic_fit):
    result = vixbounds.risk(b"symbol,qty\nVX18K27,1\nVX18/K7,1\nVX17H27,1", synthetic_fit, workers=1)
    assert [str(each.date) for each in result.positions] == ["2027-05-05", "2027-03-17"]
    assert "2027-05-05 for week 18, or 2027-05-18" in result.skipped[0].reason


def test_a_book_that_repeats_itself_says_so():
    assert [each.code for each in read("symbol,qty,cost\n" + f"{CALL},10,1.62\n" * 2).warnings] == ["repeated_rows"]
