"""The page, the reports and /docs."""

import csv
import json
import re
import subprocess
import urllib.parse

import openpyxl
import pytest
from playwright.sync_api import expect

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import environment, wait_for
from tests.api.browser import (
    BOOK,
    KEY,
    MARKUP,
    dollars,
    downloaded,
    drop,
    example,
    field,
    finished,
    fits_the_window,
    open_tab,
    opened_offline,
    press,
    sign_in,
)
from vixbounds.api.report import report
from vixbounds.models import MODELS
from vixbounds.schema import tag


@pytest.fixture
def price_tab(page):
    open_tab(page, "Price")
    expect(page.get_by_role("status")).to_contain_text("Done")


on_the_price_tab = pytest.mark.usefixtures("price_tab")


def price(page):
    press(page, "Price")
    expect(page.get_by_role("status")).to_contain_text("Done")
    return page.locator("#table").inner_text()


def test_one_button_goes_from_quotes_to_risk_on_a_phone_and_a_reload_costs_nothing(page):
    page.set_viewport_size({"width": 360, "height": 700})
    press(page, "Run the synthetic example")
    shown = finished(page, "#risk")
    result = vixbounds.RiskResult.model_validate_json(downloaded(page, "Save the risk"))
    sheet = downloaded(page, "Download CSV").decode()
    [summary] = csv.DictReader(sheet.splitlines()[:2])
    assert (float(summary["value"]), summary["valuation_date"][:10]) == (result.total.value, "2027-01-15")
    assert result.to_csv() in sheet
    assert f",{result.expiries[4].hedge}\r\n" in sheet
    for figure in (result.total.value, result.total.vega, result.scenarios[-1].pnl):
        assert dollars(figure) in shown
    february = next(each for each in result.expiries if str(each.date) == "2027-02-17")
    assert f"Feb ’27\tsell {-february.hedge:.1f}" in shown
    assert page.locator("#risk .scatterlayer .trace").count() == 5
    assert fits_the_window(page)

    posts = []
    page.on("request", lambda request: request.method == "POST" and posts.append(request.url))
    page.reload()
    expect(page.locator("#risk .totals")).to_contain_text(dollars(result.total.value))
    open_tab(page, "Fit")
    fit = vixbounds.CalibrationResult.model_validate_json(downloaded(page, "Save the fit"))
    expect(page.locator(".smiles .js-plotly-plot")).to_have_count(len(fit.fit.expiries))
    expect(page.locator("#fit")).to_contain_text(fit.sources[0].sha256)
    assert posts == []
    sign_in(page)
    assert downloaded(page, "Download CSV") == fit.to_csv().encode()

    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Start afresh")
    expect(page.locator("#welcome")).to_be_visible()
    expect(page.locator("#fit-list")).to_be_empty()


def test_a_wrong_or_damaged_file_is_named_as_text_and_costs_nothing(page, fits):
    drop(page, "fit.json", fits[0].model_dump_json())
    drop(page, "vix.csv", example("quotes", slice(1, 2)))
    damaged = fits[1].model_dump_json(exclude={"quotes"})
    for name, text in [("<img src=x>.csv", f"{MARKUP},b\n1,2\n"), ("damaged.json", damaged)]:
        drop(page, name, text)
        expect(page.locator("#refusal")).to_contain_text(name)
    assert page.locator("img").count() == 0
    page.reload()
    expect(page.locator("#fit h2")).to_have_text("Fit 1: Bergomi, fitted to the VIX")
    expect(page.locator("#fit-list li")).to_have_count(1)
    expect(page.locator("#file-list")).to_contain_text("vix.csv")


def test_a_columns_name_and_a_time_belong_to_their_own_file(page):
    chain = example("quotes", slice(5, 6)).replace("bid,ask", "Geld,Brief")
    drop(page, "vix.csv", chain)
    expect(page.locator("#refusal")).to_contain_text("has no prices")
    for header, role in [("Geld", "bid"), ("Brief", "ask")]:
        field(page, "quote-columns-header").fill(header)
        field(page, "quote-columns-role").select_option(role)
        press(page, "Name another")
    press(page, "Read again")
    expect(page.locator("#market .columns")).to_contain_text("Briefas ask")
    field(page, "date").fill("03/04/2027")
    press(page, "Read again")
    expect(field(page, "date-fault")).to_contain_text("two ways")
    field(page, "date").fill("2027-01-14 21:00 UTC")
    press(page, "Read again")
    expect(page.locator("#market h2")).to_have_text("Quotes of 2027-01-14, 16:00 New York")
    drop(page, "next.csv", example("quotes", slice(5, 6)))
    expect(field(page, "date")).to_have_value("")
    expect(page.locator("#market h2")).to_have_text("Quotes of 2027-01-15, 16:15 New York")
    expect(page.locator("#file-list li")).to_have_count(1)


def test_calls_and_puts_wait_for_each_other_and_days_are_never_mixed(page):
    drop(page, "old.csv", example("quotes", slice(5, 6)).replace("2027-01-15", "2027-01-14"))
    quotes = vixbounds.read_quotes(ROOT / "examples/quotes.csv").expiries[5].quotes
    for kind in ("call", "put"):
        rows = [f"2027-01-15,VIX,2027-03-17,{q.type},{q.strike},{q.bid},{q.ask}" for q in quotes if q.type == kind]
        drop(page, f"{kind}s.csv", "\n".join(["quote_date,underlying,expiry,type,strike,bid,ask", *rows]))
        expect(page.locator("#refusal")).to_be_visible(visible=kind == "call")
    expect(page.locator("#file-list span")).to_have_text(["calls.csv", "puts.csv"])

    undated = [f"VIX,2027-03-17,{q.type},{q.strike},{q.bid},{q.ask}" for q in quotes]
    drop(page, "undated.csv", "\n".join(["underlying,expiry,type,strike,bid,ask", *undated]))
    field(page, "date").fill("2027-01-19")
    press(page, "Read again")
    expect(page.locator("#file-list span")).to_have_text(["undated.csv"])


def test_a_partial_book_is_explained_compared_saved_and_reopened(page, fits):
    drop(page, "book.csv", f"{BOOK}{MARKUP},call,2027-03-17,,1,\n")
    expect(page.get_by_role("status")).to_contain_text("fit the day’s quotes or drop a saved fit")
    for fit in reversed(fits):
        drop(page, "fit.json", fit.model_dump_json())
    field(page, "since").select_option(index=1)
    field(page, "compare").select_option("every other fit of these quotes")
    expect(page.locator("#risk")).to_contain_text("Model risk")
    shown, saved = finished(page, "#risk"), downloaded(page, "Save the risk")
    result = vixbounds.RiskResult.model_validate_json(saved)
    assert [each.model for each in result.compare.fits] == ["bergomi", "heston"]
    for text in ("leave out 1 of the book’s 7 rows", f"Row 8 ({MARKUP})", "P&L since 2027-01-14"):
        assert text in shown

    drop(page, "chain.csv", "type,expiry,strike,Geld,Brief\ncall,2027-03-17,20,1.7,1.8\n")
    expect(page.locator("#refusal")).to_contain_text("no column that is known to hold quantities")
    assert page.locator("#risk").inner_text() == shown

    press(page, "Remove book.csv")
    drop(page, "risk.json", saved.decode())
    expect(page.locator("#risk")).to_contain_text("A saved result")
    press(page, "Value again")
    finished(page, "#risk")
    assert json.loads(downloaded(page, "Save the risk"))["total"] == json.loads(saved)["total"]


def test_files_dropped_during_a_fit_wait_for_it_and_the_curve_starts_at_spot(page):
    held = []
    page.route("**/calibrate", lambda route: held.append(route))
    drop(page, "vix.csv", (ROOT / "examples/quotes.csv").read_text().replace("Last: 16.28,", "Last: 15.91,"))
    press(page, "Fit these quotes")
    drop(page, "notes.txt", "nothing")
    drop(page, "book.csv", BOOK)
    held[0].continue_()
    assert "Mar ’27 20 call" in finished(page, "#risk")
    open_tab(page, "Fit")
    curve = page.locator("#fit .charts figure").first
    for text in ("spot VIX 15.91", "Mar’27"):
        expect(curve).to_contain_text(text)


def test_the_risk_report_holds_what_a_validator_files(site, fits, tmp_path):
    fit, other, before = fits
    book = vixbounds.read_book(BOOK.replace("synthetic-tail-calls", MARKUP).encode())
    result = vixbounds.risk(book, fit, since=before, compare=[other], seed=7)
    text = report(result)
    with opened_offline(site[0], tmp_path / "risk.html", text) as page:
        shown = page.locator("#report").inner_text()
        assert page.locator("img").count() == 0
    figures = (result.total.value, result.total.theta, result.explain.futures, result.compare.range)
    hashes = (fit.sources[0].sha256, book.sources[0].sha256)
    for expected in (*map(dollars, figures), *hashes, MARKUP, f"vixbounds {vixbounds.__version__}, with seed 7"):
        assert expected in shown


def test_a_fit_prices_its_monthlies_with_its_own_discounting_and_warnings(page, fits):
    fit = fits[1]
    drop(page, "fit.json", fit.model_dump_json())
    press(page, "Price with this fit")
    expect(page.locator("#warnings")).to_contain_text("The fit missed the market")
    prices = csv.DictReader(downloaded(page, "Download CSV").decode().splitlines())
    fitted = {(str(each.date), each.strike): each.price for each in fit.quotes if each.type == "call"}
    pairs = [(float(row["price"]), fitted.get((row["date"], float(row["strike"] or 0)))) for row in prices]
    errors = [abs(price / expected - 1) for price, expected in pairs if expected and expected > 1]
    assert len(errors) > 2
    assert max(errors) < 0.002  # Without the discounting they would differ by up to 1%.

    drop(page, "fit.json", fits[0].model_dump_json())
    before = price(page)
    field(page, "source").select_option("edited")
    assert not re.search(r"\d{10}", field(page, "model.forward_variance").input_value())
    assert price(page) == before
    field(page, "model.omega").fill("1.1")
    expect(page.locator("#old-prices")).to_be_visible()
    assert price(page) != before


def test_a_released_market_fit_and_link_still_open(page):
    saved = json.loads((ROOT / "tests/data/saved_fit.json").read_text())
    drop(page, "market.json", json.dumps(saved["market"]))
    expect(page.locator("#market")).to_contain_text("does not name its files")
    drop(page, "fit.json", json.dumps(saved["result"]))
    expect(page.locator("#fit")).to_contain_text("No files are on record")
    request = json.loads((ROOT / "examples/heston.json").read_text())
    page.goto("#" + urllib.parse.quote(json.dumps(request)))
    expect(field(page, "model.type")).to_have_value("heston")
    with page.expect_request("**/price") as sent:
        price(page)
    assert {name: sent.value.post_data_json[name] for name in request} == request


def test_a_fit_to_the_spx_shows_both_markets_and_so_does_its_offline_report(page, site, tmp_path):
    drop(page, "spx.csv", example("spx_quotes", slice(1, 5)))
    drop(page, "vix.csv", example("quotes", slice(1, 2)))
    open_tab(page, "Fit")
    field(page, "fit.model.type").select_option("lsv")
    page.get_by_text("Settings and starting values").click()
    field(page, "fit.tolerance").fill("0.2")
    field(page, "fit.fix").fill("delta")
    press(page, "Fit")
    expect(field(page, "fit.fix-fault")).to_contain_text("choose from")
    field(page, "fit.fix").clear()
    press(page, "Fit")
    finished(page, "#fit")
    saved = json.loads(downloaded(page, "Save the fit")) | {"warnings": [{"code": "x", "message": MARKUP}]}
    with opened_offline(site[0], tmp_path / "fit.html", report(vixbounds.CalibrationResult(**saved))) as offline:
        expect(offline.locator(".notice")).to_have_text(MARKUP)
        for view in (page.locator("#fit"), offline):
            titles = view.locator(".charts figcaption").all_inner_texts()
            assert titles[2:] == ["Basis between the two markets", "Leverage"]
            assert view.locator(".js-plotly-plot").count() == 4 + 4 + 1
            assert view.locator(".heatmaplayer image").count() == 1


@on_the_price_tab
def test_it_opens_on_the_papers_bounds_around_the_true_price(page):
    [row] = [each for each in json.loads((ROOT / "tests/data/prices.json").read_text()) if each["name"] == "paper"]
    expect(page.locator("#closing .legendtext")).to_have_count(4)
    figures = dict(text.split(": ") for text in page.locator("#closing .legendtext").all_text_contents())
    upper, lower, _, truth = map(float, figures.values())
    assert lower < truth < upper < lower + 0.011
    assert truth == pytest.approx(row["future"], abs=1e-4)
    field(page, "model.eta").fill("0.3")
    price(page)
    expect(page.locator("#closing .legendtext")).to_have_count(3)


def test_prices_follow_the_fit_in_use_with_structures_a_short_link_and_a_command(page, fits, program, tmp_path):
    for fit in fits[1], fits[0]:
        drop(page, "fit.json", fit.model_dump_json())
    open_tab(page, "Price")
    expect(page.locator("#priced-in")).to_contain_text("Fit 2: Bergomi")
    for path, text in {"expiries": "2027-02-05", "future": "VXH27", "strikes": "18", "others": "VXG27"}.items():
        field(page, path).fill(text)
    field(page, "kinds").select_option("digital")
    field(page, "compare-fits").check()
    field(page, "method.tolerance").fill("0.05")
    digital = {"type": "digital", "expiry": "2027-02-05", "future": "VXH27", "strike": 18}
    expected = vixbounds.price(model=fits[0], instruments=[digital], compare=[fits[1]], tolerance=0.05).results[0]
    assert "Fit 1" in price(page)
    row = list(csv.DictReader(downloaded(page, "Download CSV").decode().splitlines()))[1]
    assert [float(row["price"]), float(row["compare_0"])] == pytest.approx(expected.compare.prices, abs=0.005)
    text = downloaded(page, "Download the report").decode()
    with opened_offline(page.context.browser, tmp_path / "prices.html", text) as offline:
        expect(offline.locator(".js-plotly-plot")).to_have_count(3)

    press(page, "Copy link")
    assert len(page.locator("#copied").input_value()) < 1000
    (tmp_path / "vixbounds-request.json").write_bytes(downloaded(page, "Copy as curl"))
    program("curl")
    command = page.locator("#copied").input_value()
    shell = subprocess.run(command, shell=True, cwd=tmp_path, env=environment(api_key=KEY), capture_output=True)
    assert json.loads(shell.stdout)["results"][1]["price"] == float(row["price"])

    open_tab(page, "Fit")
    press(page, "Use")
    open_tab(page, "Price")
    expect(page.locator("#old-prices")).to_be_visible()
    price(page)
    expect(page.locator("#priced-in")).to_contain_text("Fit 1: Heston")


@on_the_price_tab
def test_every_model_is_offered_and_its_preset_prices(page):
    assert field(page, "model.type").locator("option").count() == len(MODELS)
    for model in MODELS:
        field(page, "model.type").select_option(tag(model))
        field(page, "method.tolerance").fill("0.5")
        assert "call" in price(page)


@on_the_price_tab
def test_a_surface_is_drawn_with_bands_and_downloads_as_csv(page):
    field(page, "preset").select_option("cev_heston_listed")
    page.get_by_label("Strikes", exact=True).fill("15:30:5")
    page.get_by_label("other instruments").fill('[{"type": "future", "expiry": "VXH27", "id": "<b>x</b>"}]')
    table = price(page)
    assert "2027-05-18" in table
    assert "<b>x</b>" in table
    assert [page.locator(f"#{chart} .js-fill").count() for chart in ("curve", "smile")] == [1, 4]
    assert len(downloaded(page, "Download CSV").splitlines()) == 1 + 4 * 9 + 1


@on_the_price_tab
def test_a_book_prices_in_any_model_and_its_csv_is_the_services(page, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Type", "Expiry", "Strike", "ID"], ["FUT", "3M", None, MARKUP], ["C", 0.25, 20, '-é, "x"']):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    page.locator("#book").set_input_files(tmp_path / "book.xlsx")
    expect(page.locator("#book-list")).to_contain_text("2 instruments")
    field(page, "model.type").select_option("heston")
    field(page, "sensitivities").fill("v0")
    spread = {"type": "piecewise_linear", "expiry": 1, "points": [[0, 0], [20, 1e-5], [25, 5.5]]}
    field(page, "others").fill(json.dumps([spread, {"type": "power", "expiry": 1, "exponent": 2}]))
    with page.expect_request("**/price") as sent:
        assert MARKUP in price(page)
    assert len(sent.value.post_data_json["instruments"]) == 4
    assert downloaded(page, "Download CSV") == vixbounds.price(sent.value.post_data_json).to_csv().encode()


@on_the_price_tab
def test_a_link_gives_back_a_book_and_not_its_grid(page):
    drop(page, "book.csv", "type,expiry,strike\ncall,0.25,20\nput,0.5,15\n")
    expect(page.locator("#book-list")).to_contain_text("2 instruments")
    press(page, "Copy link")
    page.goto(page.locator("#copied").input_value())
    expect(page.locator("#book-list")).to_be_empty()
    assert [entry["strike"] for entry in json.loads(field(page, "others").input_value())] == [20, 15]


@on_the_price_tab
def test_comments_in_the_stream_are_skipped(page):
    def with_comments(route):
        events = route.fetch().text().replace("event: ", ": working\n\n: again\nevent: ")
        route.fulfill(body=events, content_type="text/event-stream")

    page.route("**/price", with_comments)
    field(page, "model.type").select_option("heston")
    assert "call" in price(page)


@on_the_price_tab
def test_intervals_arrive_live_and_cancel_stops_the_work(page, site):
    field(page, "method.tolerance").fill("0.0001")
    field(page, "method.max_paths").fill("300000000")
    press(page, "Price")
    expect(page.locator("#closing .trace").first.locator(".point").nth(1)).to_be_attached()
    expect(page.get_by_role("status")).to_contain_text("Pricing…")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("status")).to_contain_text("Cancelled")
    wait_for(lambda: site[2].metric("vixbounds_queue_requests") == 0)


@on_the_price_tab
def test_an_error_appears_beside_its_field(page):
    for path, text, advice in [
        ("model.v0", "20", "0.04 for 20%"),
        ("expiries", "03/04/2027", "two ways"),
        ("others", "[", "JSON"),
        ("others", "AAPL", "give a symbol"),
        ("future", "0.5", "before the expiry"),
        ("key", "", "Enter the API key"),
    ]:
        before = field(page, path).input_value()
        field(page, path).fill(text)
        press(page, "Price")
        expect(field(page, f"{path}-fault")).to_contain_text(advice)
        expect(field(page, path)).to_be_focused()
        field(page, path).fill(before)


@on_the_price_tab
def test_the_link_and_the_curl_command_reproduce_the_request(page, program):
    field(page, "model.type").select_option("heston")
    field(page, "model.eta").fill("0.45")
    page.get_by_label("other instruments").fill('[{"type": "future", "expiry": 1, "id": "it\'s $HOME"}]')
    table, copied = price(page), {}
    for name in ("Copy link", "Copy as curl"):
        page.get_by_role("button", name=name).click()
        copied[name] = page.locator("#copied").input_value()
        assert KEY not in copied[name]
        wait_for(lambda name=name: page.evaluate("navigator.clipboard.readText()") == copied[name])
    program("curl")
    shell = subprocess.run(copied["Copy as curl"], shell=True, env=environment(api_key=KEY), capture_output=True)
    assert json.loads(shell.stdout)["results"][-1]["id"] == "it's $HOME"
    page.goto("about:blank")
    page.goto(copied["Copy link"])
    sign_in(page)
    assert price(page) == table


@on_the_price_tab
def test_it_works_by_keyboard_in_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 700})
    field(page, "preset").focus()
    page.keyboard.press("Tab")
    page.keyboard.type("0.25, 30d")
    page.keyboard.press("Enter")
    expect(page.locator("#table")).to_contain_text("30 days future")
    assert fits_the_window(page)
    price_cell = page.locator("#table td strong").first.bounding_box()
    assert price_cell["x"] + price_cell["width"] < 360


def test_docs_run_an_example_offline_with_the_key(page):
    page.goto("docs")
    page.locator(".auth-wrapper .authorize").click()
    page.locator(".modal-ux input").fill(KEY)
    page.locator(".modal-ux .authorize").click()
    page.locator(".modal-ux .btn-done").click()
    for selector in ("#operations-default-price_price_post", ".try-out__btn", ".execute"):
        page.locator(selector).click()
    expect(page.locator(".live-responses-table")).to_contain_text('"price": 27.')
