"""One synthetic book of SPX puts, ES, a fund and its calls, in each broker's layout."""
# ruff: noqa: E501  # Brokers write long lines.

import pytest

import vixbounds

BOOK = [
    ("SPX", "put", "2027-03-19", 1000, 58, 62.5),
    ("ES", "future", "2027-03-19", 100, 6010, 6032),
    ("UVXY", "share", "None", -500, 19.1, 18.4),
    ("UVXY", "call", "2027-03-19", 3000, 2.1, 1.85),
]
LAYOUTS = {
    "schwab": """\
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost Basis","Gain $ (Gain/Loss $)","Security Type"
"SPX 03/19/2027 5700.00 P","PUT S & P 500 INDEX $5700 EXP 03/19/27","10","$62.50","$62,500.00","$58,000.00","$4,500.00","Option"
"/ESH27","E-mini S&P 500 Mar-27","2","$6,032.00","--","$601,000.00","$2,200.00","Futures"
"UVXY","PROSHARES ULTRA VIX SHORT-TERM FUTURES ETF","-500","$18.40","-$9,200.00","-$9,550.00","$350.00","ETFs & Closed End Funds"
"UVXY 03/19/2027 25.00 C","CALL PROSHARES ULTRA VIX $25 EXP 03/19/27","30","$1.85","$5,550.00","$6,300.00","-$750.00","Option"
"Cash & Cash Investments","--","--","--","$2,000.00","--","--","Cash and Money Market"
""",
    "flex": """\
AssetClass,CurrencyPrimary,Symbol,Description,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,Quantity,MarkPrice,CostBasisPrice
OPT,USD,SPX   270319P05700000,SPX 18MAR27 5700 P,SPX,100,5700,20270318,P,10,62.5,58
FUT,USD,ESH7,ES 19MAR27,ES,50,,20270319,,2,6032,6010
STK,USD,UVXY,PROSHARES ULTRA VIX ST FUTUR,UVXY,1,,,,-500,18.4,19.1
OPT,USD,UVXY  270319C00025000,UVXY 19MAR27 25 C,UVXY,100,25,20270319,C,30,1.85,2.1
""",
    "ib frame": """\
secType,symbol,lastTradeDateOrContractMonth,strike,right,multiplier,tradingClass,position,marketPrice,marketValue,averageCost
OPT,SPX,20270318,5700.0,P,100,SPX,10,62.5,62500,5800
FUT,ES,20270319,0.0,,50,ES,2,6032,603200,300500
STK,UVXY,,0.0,,,UVXY,-500,18.4,-9200,19.1
OPT,UVXY,20270319,25.0,C,100,UVXY,30,1.85,5550,210
""",
    "tws": """\
Financial Instrument Description,Position,Market Price,Market Value,Average Price,Unrealized P&L,Security Type
SPX    MAR2027 5700 P [SPX   270319P05700000 100],10,62.50,62500.00,58.00,4500.00,OPT
ES     MAR2027,2,6032.00,603200.00,6010.00,2200.00,FUT
UVXY,-500,18.40,-9200.00,19.10,350.00,STK
UVXY   MAR2027 25 C [UVXY  270319C00025000 100],30,1.85,5550.00,2.10,-750.00,OPT
""",
    "thinkorswim": """\
Instrument,Qty,Days,Trade Price,Mark,P/L Open,BP Effect
SPX,,,,,"$4,500.00",$0.00
S&P 500 INDEX,0,,.00,6000.00,$0.00,
100 19 MAR 27 [AM] 5700 PUT,+10,62,58.00,62.50,"$4,500.00",
/ES,+2,,6010.00,6032.00,"$2,200.00",$0.00
"E-mini S&P 500 Index Futures,Mar-2027,ETH (prev. /ESH7)",+2,62,6010.00,6032.00,"$2,200.00",
UVXY,,,,,($400.00),$0.00
PROSHARES TRUST II ULTRA VIX SHORT,-500,,19.10,18.40,$350.00,
100 19 MAR 27 25 CALL,+30,62,2.10,1.85,($750.00),
""",
    "tastytrade": """\
Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,P/L Open,Cost
SPX   270319P05700000,OPTION,10,"Mar 19, 2027",63d,5700,Put,6000,4500.00,-58000.00
/ESH7,FUTURES,2,"Mar 19, 2027",63d,,,6032,2200.00,-601000.00
UVXY,STOCK,-500,,,,,18.4,350.00,9550.00
UVXY  270319C00025000,OPTION,30,"Mar 19, 2027",63d,25,Call,18.4,-750.00,-6300.00
""",
    "plain": """\
underlying,type,expiry,strike,side,quantity,cost,mark
SPX,put,2027-03,5700,long,10,58,62.5
ES,future,2027-03-19,,long,2,6010,6032
uvxy,shares,,,short,500,19.1,18.4
UVXY,call,2027-03-19,25,long,30,2.1,1.85
""",
}


def held(result):
    return [
        (each.underlying, each.type, str(each.date), each.quantity * each.multiplier, round(each.cost, 6), each.price)
        for each in result.positions
    ]


def read(text):
    return vixbounds.read_book(text.encode())


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_brokers_mixed_book_is_read_whole_and_reads_back(name, synthetic_fit):
    book = read(LAYOUTS[name])
    assert (book.skipped, book.warnings) == ([], [])
    for source in (book, book.to_csv().encode()):
        assert held(vixbounds.risk(source, synthetic_fit, scenarios=[], workers=1)) == BOOK


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("UVXY1 270319C00025000,UVXY,call,2027-03-19,25,1,2,", "adjusted option"),
        ("VIXY1 270317C00025000,,,,,1,2,", "cannot read the symbol"),
        ("./ESH7 EW3H7 270319P5000,/ESH7,put,2027-03-19,5000,1,20,", "option on ES"),
        ("VXX 50 strike March CALL,VXX,,,,1,2,", "names no call or put"),
        ("VXX   270319C00025000,VXX,call,2027-03-18,25,1,2,", "disagrees"),
        ("VXX,VXX,,,,100,24,240", "but its market value is 240"),
        ("VXZ,VXZ,,,,100,50,", "give the futures that it holds"),
    ],
)
def test_a_doubtful_row_is_skipped(row, reason):
    book = read(f"symbol,underlying,type,expiry,strike,qty,mark,market value\nSPY,SPY,,,,10,598,5980\n{row}")
    assert book.rows == [2]
    assert reason in book.skipped[0].reason


def test_a_third_fridays_weekly_keeps_its_root_and_its_afternoon(synthetic_fit):
    book = read("symbol,qty,mark\nSPX270319P05700000,1,60\nSPXW270319P05700000,1,60\nSPXW270318P05700000,1,60")
    assert [each["underlying"] for each in book.positions] == ["SPX", "SPXW", "SPX"]
    morning, afternoon, eve = (
        each.expiry for each in vixbounds.risk(book, synthetic_fit, marks={"SPX": 6000}).positions
    )
    assert (365 * 24 * (afternoon - morning), 365 * (afternoon - eve)) == pytest.approx((6.5, 1))


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("symbol,qty,price\nVXX,100,24", "mark_assumed"),
        ("symbol,qty,mark\nSPX 18MAR27 5700 P,1,60", "thursday_expiries"),
        ("symbol,qty,trade date\nVXH27,1,01/02/2027", "trade_date_ignored"),
    ],
)
def test_what_had_to_be_assumed_is_said(text, code):
    assert [each.code for each in read(text).warnings] == [code]


def test_a_trades_date_and_an_earlier_mark_are_read():
    first, second = read("symbol,qty,mark,since_mark,Trade Date\nVXX,1,24,25,\nVXH27,1,18,,01/15/2027").positions
    assert (first["since_mark"], second["trade_date"]) == (25, "2027-01-15")


def test_a_trading_class_tells_a_weekly_from_the_monthly_and_a_strike_of_zero_is_blank():
    rows = ["SPX,20270318,SPXW", "SPX,20270319,SPXW", "SPX,20270318,SPX"]
    book = read("symbol,expiry,tradingClass,right,strike,position\n" + "\n".join(f"{row},P,5700,1" for row in rows))
    found = [(each["underlying"], each["expiry"][-2:]) for each in book.positions]
    assert found == [("SPX", "18"), ("SPXW", "19"), ("SPX", "19")]
    assert len(read("symbol,strike,qty\nSPY270319P00570000,0,1\nVIX270317C00020000,0,1").positions) == 2


def test_dated_lots_stand_for_their_position_if_they_add_up_and_other_currencies_are_skipped():
    rows = ["SUMMARY,VXH27,5,,USD", "LOT,VXH27,2,20270104;093015,USD", "LOT,VXH27,3,20270115;101500,USD"]
    rows += ["SUMMARY,VXJ27,4,,USD", "LOT,VXJ27,1,20270104;093015,USD", "SUMMARY,SPY,10,,MXN"]
    book = read("\n".join(["LevelOfDetail,Symbol,Quantity,OpenDateTime,Currency", *rows]))
    found = [(each["quantity"], each.get("trade_date", "")[:10]) for each in book.positions]
    assert found == [(2, "2027-01-04"), (3, "2027-01-15"), (4, "")]
    assert "'MXN'" in book.skipped[0].reason
