"""Sequences of drops and edits through a working day, judged by the numbers that they end in."""

import json
import re

import pytest
from playwright.sync_api import expect

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import wait_for
from tests.api.browser import (
    BOOK,
    KEY,
    dollars,
    downloaded,
    drop,
    field,
    fits_the_window,
    open_tab,
    opened_offline,
    press,
    shown_risk,
    sign_in,
    type_in,
)
from tests.risks.books import black_call

MIXED = (ROOT / "examples/mixed_positions.csv").read_text()
FUTURE = "symbol,quantity,cost\nVXH27,1,18\n"


def chain(moment, future, kinds=("call", "put"), header="bid,ask"):
    """Synthetic March options, by Black-76 on this future."""
    rows = [f"quote_datetime,underlying,expiry,type,strike,{header}"]
    for kind in kinds:
        for strike in range(14, 28):
            price = black_call(future, strike, 0.8, 0.16) - (future - strike) * (kind == "put")
            rows.append(f"{moment},VIX,2027-03-17,{kind},{strike},{price - 0.02:.2f},{price + 0.02:.2f}")
    return "\n".join(rows)


def forward(page):
    [expiry] = json.loads(downloaded(page, "Save the quotes"))["expiries"]
    return pytest.approx(expiry["forward"], abs=0.02)


def load(page, *fits, book=BOOK):
    for fit in fits:
        drop(page, "fit.json", fit.model_dump_json())
    drop(page, "book.csv", book)
    return shown_risk(page)


def test_the_afternoons_download_replaces_the_mornings_and_the_older_fit_is_marked(page):
    drop(page, "vix.csv", chain("2027-01-15 10:00", 18))
    drop(page, "book.csv", FUTURE)
    assert shown_risk(page).positions[0].price == pytest.approx(18, abs=0.03)
    drop(page, "vix.csv", chain("2027-01-15 16:15", 20))
    assert forward(page) == 20
    open_tab(page, "Book")
    expect(page.locator("#older-fit")).to_contain_text("2027-01-15, 10:00 New York. It is older")
    press(page, "Fit the loaded quotes")
    expect(page.locator("#older-fit")).to_be_hidden()
    open_tab(page, "Book")
    expect(page.locator("#compare")).to_be_hidden()  # The morning's fit is no measure of model risk.
    field(page, "since").select_option(index=1)
    assert shown_risk(page).explain.total == pytest.approx(2000, abs=50)
    page.get_by_text("Edit the 1 position").click()
    for name, text in {"symbol": "VXH27", "quantity": "10", "cost": "19.5"}.items():
        field(page, f"new-{name}").fill(text)
    press(page, "Add the position")
    expect(page.get_by_text("Edit the 2 positions")).to_be_visible()
    assert shown_risk(page).explain.total == pytest.approx(2000 + 5000, abs=300)


def test_a_book_is_valued_in_the_last_quotes_and_an_undated_file_never_takes_the_last_ones_date(page):
    press(page, "Run the synthetic example")
    shown_risk(page)
    for day, future in (("2026-12-14", 18), ("2026-12-15", 23)):
        drop(page, "vix.csv", chain("", future))
        expect(field(page, "date")).to_have_value("")
        field(page, "date").fill(day)
        press(page, "Read again")
        expect(page.locator("#market h2")).to_contain_text(day)
    expect(page.locator("#older-fit")).to_be_visible()
    drop(page, "book.csv", FUTURE)
    expect(page.locator("#risk h2")).to_contain_text("2026-12-15")
    assert shown_risk(page).positions[0].price == pytest.approx(23, abs=0.03)


@pytest.mark.parametrize("later", ["2027-01-15 16:00", "2027-01-19 10:00"])
def test_a_new_pair_replaces_the_old_one_file_at_a_time_and_either_can_be_removed(page, later):
    for moment, future in (("2027-01-15 10:00", 18), (later, 21)):
        drop(page, "calls.csv", chain(moment, future, ["call"]))
        expect(page.locator("#file-list")).to_contain_text("waiting")
        drop(page, "puts.csv", chain(moment, future, ["put"]))
        assert forward(page) == future
    expect(page.locator("#file-list span")).to_have_text(["calls.csv", "puts.csv"])
    press(page, "Remove calls.csv")
    expect(page.locator("#market")).to_be_empty()
    drop(page, "other calls.csv", chain(later, 21, ["call"]))
    assert forward(page) == 21


def test_a_refused_file_outlasts_its_message_and_lends_nothing_to_the_next(page):
    drop(page, "vix.csv", chain("2027-01-15 10:00", 18, header="Geld,Brief"))
    assert not re.search("--|VIXBOUNDS_", page.locator("#refusal").inner_text())
    press(page, "Dismiss")
    expect(field(page, "date")).to_be_in_viewport()
    field(page, "date").fill("2027-01-14")
    for header, role in [("Geld", "bid"), ("Brief", "ask")]:
        field(page, "quote-columns-header").fill(header)
        field(page, "quote-columns-role").select_option(role)
        press(page, "Name another")
    field(page, "date").fill("2027-01-15 11:00 ET")
    press(page, "Read again")
    expect(page.locator("#market h2")).to_contain_text("11:00")
    drop(page, "next.csv", chain("2027-01-19 16:00", 22))
    expect(page.locator("#market h2")).to_contain_text("2027-01-19, 16:00")
    assert forward(page) == 22


def test_two_browser_tabs_and_a_failed_valuation_never_show_one_fits_risk_under_anothers_name(page, fits):
    first, second = (vixbounds.risk(BOOK.encode(), fit, workers=1).total.value for fit in fits[:2])
    assert abs(first - second) > 100
    assert load(page, fits[1], fits[0]).total.value == pytest.approx(first)
    other = page.context.new_page()
    other.goto(page.url)
    sign_in(other)
    open_tab(other, "Fit")
    press(other, "Use")
    expect(page.locator("#risk .title")).to_contain_text("Fit 1: Heston")
    assert shown_risk(page).total.value == pytest.approx(second)
    other.close()

    page.route("**/risk", lambda route: route.abort())
    open_tab(page, "Fit")
    press(page, "Use")
    open_tab(page, "Book")
    expect(page.locator("#valuing [role=alert]")).to_contain_text("cannot be reached")
    page.unroute("**/risk")
    page.reload()
    expect(page.locator("#old-risk")).to_be_visible()
    expect(page.locator("#valuing-tab")).to_contain_text("out of date")
    field(page, "key").fill(KEY)
    field(page, "key").press("Enter")
    assert shown_risk(page).total.value == pytest.approx(first)

    page.on("dialog", lambda dialog: dialog.accept())
    open_tab(page, "Fit")
    for left in (1, 0):
        page.locator("#fit-list [aria-label^=Remove]").first.click()
        expect(page.locator("#fit-list li")).to_have_count(left)
    expect(page.locator("#risk")).to_be_empty()
    expect(page.locator("#valuing-tab")).to_have_text("Book")


def test_a_drop_waits_for_the_key(page, fits):
    field(page, "key").fill("wrong")
    drop(page, "fit.json", fits[0].model_dump_json(), waits=False)
    expect(field(page, "key-fault")).to_contain_text("refused")
    field(page, "key").fill(KEY)
    field(page, "key").press("Enter")
    expect(page.locator("#fit h2")).to_contain_text("Bergomi")


def test_a_book_that_changed_on_disk_must_be_chosen_again(page, fits, tmp_path):
    drop(page, "fit.json", fits[0].model_dump_json())
    (path := tmp_path / "book.csv").write_text(FUTURE)
    page.locator("#positions").set_input_files(path)
    assert shown_risk(page).total.delta == 1000
    path.write_text(FUTURE.replace(",1,", ",-25,"))
    press(page, "Value again")
    expect(page.locator("#valuing [role=alert]")).to_contain_text("Choose it again")
    page.locator("#positions").set_input_files(path)
    expect(page.locator("#risk .totals")).to_contain_text("−$25,000")


def test_a_book_is_edited_added_to_and_hedged(page, fits):
    load(page, fits[0], book=FUTURE)
    page.get_by_text("Edit the 1 position").click()
    type_in(page, "positions.0.quantity", "three")
    expect(field(page, "positions.0.quantity-fault")).to_contain_text("number")
    expect(page.locator("#old-risk")).to_be_visible()
    type_in(page, "positions.0.quantity", "3")
    assert shown_risk(page).total.delta == 3000
    for name, text in {"symbol": "ESH27", "quantity": "-2", "mark": "6000"}.items():
        field(page, f"new-{name}").fill(text)
    press(page, "Add the position")
    expect(page.locator("#risk")).to_contain_text("ES 19 Mar ’27 future")
    drop(page, "more.csv", MIXED, waits=False)
    press(page, "Add it to the book")
    expect(page.locator("#risk")).to_contain_text("VXX shares")
    assert len(shown_risk(page).positions) == 11

    press(page, "Apply the hedge")
    assert max(abs(each.delta) for each in shown_risk(page).expiries) <= 50
    press(page, "Apply the ES hedge")
    hedged = shown_risk(page)
    assert abs(hedged.index.net_delta) <= 0.05 * 3000
    assert page.evaluate("document.activeElement !== document.body")
    page.reload()
    assert shown_risk(page).total == hedged.total

    page.once("dialog", lambda dialog: dialog.dismiss())
    open_tab(page, "Quotes")
    press(page, "Run the synthetic example")
    open_tab(page, "Book")
    assert shown_risk(page).total == hedged.total


def test_marks_settlements_scenarios_and_yesterdays_fit_give_the_commands_report(page, fits, tmp_path):
    book = f"{MIXED}paid,VIX270113C00015000,10,1,\nunmarked,SVIX,100,20,\n"
    assert len(load(page, fits[0], book=book).skipped) == 2
    for name in ("Marks and settlements", "Your own scenarios"):
        page.locator("summary", has_text=name).click()
    for button, path, cells in [
        ("Add a mark", "marks", {"name": "SVIX", "price": "22"}),
        ("Add a settlement", "settlements", {"name": "2027-01-13", "price": "16.9"}),
        ("Add a scenario", "scenarios", {"name": "fall", "index": "-10", "index_volatility": "12"}),
    ]:
        press(page, button)
        for name, text in cells.items():
            type_in(page, f"{path}.0.{name}", text)
    drop(page, "yesterday.json", fits[2].model_dump_json())
    given = {"marks": {"SVIX": 22}, "settlements": {"2027-01-13": 16.9}, "since": fits[2]}
    scenarios = [{"name": "fall", "index": -0.1, "index_volatility": 12}]
    (path := tmp_path / "book.csv").write_text(book)
    expected, result = vixbounds.risk(path, fits[0], scenarios=scenarios, **given), shown_risk(page)
    assert (result.total, result.explain) == (expected.total, expected.explain)
    assert [each.pnl for each in result.scenarios] == pytest.approx([expected.scenarios[0].pnl])
    assert not result.total.partial

    texts = []
    for text in (downloaded(page, "Download the report").decode(), vixbounds.report(expected)):
        with opened_offline(page.context.browser, tmp_path / "report.html", text) as report:
            texts.append(report.locator("#report").inner_text())
    assert texts[0] == texts[1]
    assert dollars(result.index.net_delta) in texts[0]

    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("#risk .totals")).to_be_visible()
    assert wait_for(lambda: fits_the_window(page))  # The charts follow the window a moment later.


def test_marks_of_an_earlier_fit_are_said_to_be_old(page, fits):
    load(page, fits[2], book=MIXED)
    expect(page.locator("#old-marks")).to_be_hidden()
    drop(page, "today.json", fits[0].model_dump_json())
    expect(page.locator("#old-marks")).to_contain_text("2027-01-14")
    page.get_by_text("Edit the 9 positions").click()
    type_in(page, "positions.4.mark", "6040")
    expect(page.locator("#old-marks")).not_to_contain_text("ES")
    shown_risk(page)
    assert b"old_marks" in downloaded(page, "Download CSV")
    press(page, "They are current")
    expect(page.locator("#old-marks")).to_be_hidden()


def test_a_large_loss_stays_on_one_line_with_its_sign(page, fits):
    load(page, fits[0], book="symbol,quantity,cost\nVIX270317C00020000,-9000000,0.5")
    for figure in page.locator("#risk .totals strong").all():
        assert figure.bounding_box()["height"] < 35
    assert fits_the_window(page)


def test_the_work_that_an_earlier_release_kept_in_the_browser_opens(page, fits):
    text, book = chain("2027-01-15 16:15", 18), vixbounds.read_book(BOOK.encode()).model_dump(mode="json")
    market = vixbounds.read_quotes(text.encode()).model_dump(mode="json")
    script = """async ([text, market, fit, book]) => {
      const request = indexedDB.open(`vixbounds ${location.pathname}`);
      await new Promise((onsuccess) => Object.assign(request, { onsuccess }));
      const transaction = request.result.transaction("day", "readwrite"), store = transaction.objectStore("day");
      store.put({ files: [new File([text], "vix.csv")], market, date: "", columns: {} }, "quotes");
      store.put(["fit 1700000000000 0", fit], "fit 1700000000000 0");
      store.put("fit 1700000000000 0", "in use");
      store.put({ file: new File([""], "book.csv"), book, columns: {} }, "book");
      store.put({ content: { result: {} }, since: "none", compare: "none" }, "risk");
      await new Promise((oncomplete) => Object.assign(transaction, { oncomplete }));
    }"""
    page.evaluate(script, [text, market, fits[0].model_dump(mode="json"), book])
    page.reload()
    field(page, "key").fill(KEY)
    field(page, "key").press("Enter")
    assert shown_risk(page).total == vixbounds.risk(BOOK.encode(), fits[0], workers=1).total
    open_tab(page, "Quotes")
    expect(page.locator("#file-list span")).to_have_text(["vix.csv"])
    assert forward(page) == 18
