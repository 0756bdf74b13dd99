"""What cannot be read is refused by name, and damage gives an error or the right market."""

import gzip
import random

import pytest

from benchmarks.cases import ROOT
from benchmarks.synthetic import cboe_csv
from tests.readers import writers
from tests.readers.writers import OWN_HEADER, SAMPLES, SPX, VIX, own_rows, read, table, zipped
from vixbounds.errors import InvalidRequestError
from vixbounds.market.market import Market
from vixbounds.readers import files
from vixbounds.readers.book import Book, read_book
from vixbounds.readers.quotes import read_market

STOCK = table("date,expiry,type,strike,bid,ask", [["2027-01-15", "2027-02-19", side, 230, 5, 6] for side in "CP"])
REFUSALS = {
    "holds quotes on AAPL, not on SPX or VIX": cboe_csv(VIX).replace(",VIXW", ",AAPL").replace(",VIX", ",AAPL"),
    "holds quotes on SECID 101594": writers.optionmetrics(VIX).replace("117801", "101594"),
    "looks like neither SPX nor VIX": STOCK,
    "a forward needs both calls and puts": writers.yfinance(VIX, ["put"]),
    "has no header.*call bid, call ask": "800\t1160.9\t1164.4\t0\t0.1\n900\t1060.9\t1064.5\t0\t0.1\n",
    "has no prices": "expiry,strike,iv\n0.25,20,0.8\n",
    "has a header but no quotes": OWN_HEADER,
    "row 2, column 'type': 'x' is not call, put or future": table(OWN_HEADER, [[*own_rows(VIX)[0][:3], "x", 1, 2, 3]]),
    "rates look like percentages": "expiry,type,strike,price,rate\n0.25,C,20,1,4.5\n",
    "must be volatilities": "Expiry,Texp,Strike,Bid,Ask,Fwd\n20270217,0.1,20,85,90,18\n",
    "volatilities in this layout: add Texp": writers.gatheral(VIX).replace("Texp", "Other"),
    "volatilities in this layout: add Fwd": writers.gatheral(VIX).replace("Fwd", "Other"),
    "row 3 has a stray quotation mark": writers.own_table(VIX).replace("10.5", '"10.5', 1),
    "is empty": " \n",
    "is a web page": "<!DOCTYPE html><p>Access denied",
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "is not text": bytes(range(256)),
    "holds quotes on 'Euro Stoxx 50'": writers.own_table(SPX).replace("SPXW", "SPX").replace("SPX", "Euro Stoxx 50"),
    "row 2, column 'Expiry': 'soon' is not a date": "Expiry,Texp,Strike,Bid,Ask,Fwd\nsoon,0.1,20,0.8,0.9,18\n",
    "2 bid and 1 ask columns": "expiry,bid,ask,strike,bid,aks\n0.25,1,2,20,1,2",
    "damaged or encrypted archive": zipped({"a": cboe_csv(VIX)})[:-40],
    "damaged workbook": zipped({"xl/workbook.xml": "<"}),
    "archives within archives": zipped({"a": zipped({"b": zipped({"c": zipped({"d": "e"})})})}),
    "not JSON at line 1": writers.cboe_json(VIX)[:500],
    "is a saved fit: give it as the model": '{"format_version": 1, "model": {}, "fit": {}, "quotes": []}',
    "in format 2": '{"format_version": 2, "expiries": [], "surface": 1}',
    "over the limit of 1,000,000 rows": "\n" * 1_000_001 + "bid,ask",
    "over the limit of 20,000 characters": "bid,ask\n" + "," * 20_001,
    "over the limit of 1000 files": zipped({str(name): "x" for name in range(1001)}),
    "over the limit of 2000 expiries": table("T,price", [[day / 365, 20] for day in range(1, 2002)]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(message):
    with pytest.raises(InvalidRequestError, match=f"^files: file0.*{message}"):
        read(REFUSALS[message])


@pytest.mark.parametrize(
    "wrap", [bytes, gzip.compress, lambda content: zipped({"a": content[::2], "b": content[1::2]})]
)
def test_size_is_limited_unpacked_and_over_all_files(wrap, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    with pytest.raises(InvalidRequestError, match=r"file1: is too large, over the limit of 1 MB"):
        read(cboe_csv(VIX), wrap(b"0" * (2**20 - 100)))


def test_a_workbook_is_one_file(monkeypatch):
    monkeypatch.setattr(files, "MAX_FILES", 4)
    workbook = (SAMPLES / "dates_1904.xlsx").read_bytes()
    assert len(read(workbook, zipped(dict.fromkeys("abc", workbook))).sources[1].sheets) == 3
    with pytest.raises(InvalidRequestError, match="over the limit of 4 files"):
        read(workbook, zipped(dict.fromkeys("abcd", workbook)))


def test_a_files_name_stays_one_printable_line():
    with pytest.raises(InvalidRequestError, match=r"^files: a\?\?\[31m\?b: is empty$"):
        read_market([("a\n\x1b[31m\udcffb", b"")])


JUNK = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b"nan",
    b"inf",
    b"1e999",
    b"9" * 400,
    b"0",
    b"{",
    b"%",
    b"1e-320",
]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(min(len(content), rng.choice([400, 10**9])) + 1)
        cut = rng.choice([0, 1, 1, 5, 60, 10**9 * (rng.random() < 0.2)])
        content = content[:at] + rng.choice([*JUNK, rng.randbytes(1), content[at // 2 :][:30]]) + content[at + cut :]
    return content


def unless_refused(reading, *contents, **options):
    try:
        return reading(*contents, **options)
    except InvalidRequestError:
        return None


def assert_damage_is_contained(content, seed, **options):
    """No reader can know that 1.25 was 1.35, but each wound may cost only its own quote."""
    rng, whole = random.Random(seed), read(content, **options)
    forwards, quotes = {e.date: e.forward for e in whole.expiries}, {q for _, q in writers.options(whole)}
    broken = [damaged(content, rng) for _ in range(20)]
    for each in broken:
        unless_refused(read_book, ("book", each))
    markets = list(filter(None, (unless_refused(read, each, **options) for each in broken)))
    assert markets or content.startswith(b"PK")
    for market in markets:
        assert Market.model_validate_json(market.model_dump_json()) == market
        if "single_prices" in writers.codes(market):  # It lost its bids' header, and says so.
            continue
        if market.dropped.get("other_time") == whole.dropped.get("other_time"):
            assert sum(quote not in quotes for _, quote in writers.options(market) if quote.bid) <= 8
        for expiry in market.expiries:
            if sum(quote.bid > 0 for quote in expiry.quotes) >= 8 and market.valuation_date == whole.valuation_date:
                assert expiry.forward == pytest.approx(forwards[expiry.date], abs=0.1, rel=1e-4)


@pytest.mark.parametrize("write", [*writers.CHAINS, writers.gatheral])
def test_damaged_bytes_give_a_clear_error_or_a_valid_market_that_is_nearly_all_right(write):
    content = write(VIX)
    assert_damage_is_contained(content.encode() if isinstance(content, str) else content, write.__name__)


@pytest.mark.parametrize(
    "name",
    [
        *("cbid_cask.csv", "databento_two_times.csv", "ibkr_tickers.csv", "ivolatility.csv", "orats.csv"),
        *("openbb_intrinio_eod.csv", "optionmetrics_unnamed.csv", "thetadata_eod_strike_x1000.csv", "thinkorswim.csv"),
        *("json_with_expiries_key.json", "polygon_snapshot.json", "schwab_chains_with_deliverables.json"),
        *("tradier.json", "merged_expiry.xlsx", "zone_india.csv"),
    ],
)
def test_so_do_damaged_files_of_the_other_vendors(name):
    assert_damage_is_contained((SAMPLES / name).read_bytes(), name)


@pytest.mark.parametrize("path", sorted((ROOT / "tests/data/books").iterdir()), ids=lambda path: path.name)
def test_a_damaged_book_gives_a_clear_error_or_accounts_for_each_row(path):
    rng = random.Random(path.name)
    books = [unless_refused(read_book, ("book", damaged(path.read_bytes(), rng))) for _ in range(60)]
    assert any(books)
    for book in filter(None, books):
        assert Book.model_validate_json(book.model_dump_json()) == book
        lines = [line for line in book.rows + [each.row for each in book.skipped + book.ignored] if line is not None]
        assert len(set(lines)) == len(lines)


@pytest.mark.parametrize("write", [cboe_csv, writers.cboe_2011, writers.yfinance, writers.barchart])
def test_a_download_cut_short_holds_no_wrong_quote(write):
    content, rng = write(SPX), random.Random(0)
    cuts = rng.sample(range(len(content) * 3 // 4, len(content)), 12)
    markets = list(filter(None, (unless_refused(read, content[:cut], date="2027-01-15 16:15 ET") for cut in cuts)))
    assert len(markets) >= 6  # Only a cut inside quotation marks is refused.
    for market in markets:
        assert len(writers.prices(SPX)) / 2 < len(writers.prices(market))
        assert writers.prices(market) <= writers.prices(SPX)
