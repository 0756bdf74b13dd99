"""The page, the report and /docs, in real Chromium, behind a proxy prefix, with an API key and no other host."""

import contextlib
import csv
import http.server
import json
import subprocess
import threading

import httpx
import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import environment, serving, wait_for
from vixbounds.api.report import report
from vixbounds.models import MODELS
from vixbounds.schema import tag

KEY = "s3cret"
MARKUP = "<img src=x onerror=alert(1)></script>"
expect.set_options(timeout=60_000)


@contextlib.contextmanager
def proxy_to(service):
    """Serves the service under /vix, and nothing else."""

    class Forward(http.server.BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith("/vix/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            url, headers = service.url + self.path.removeprefix("/vix"), dict(self.headers)
            with (
                contextlib.suppress(ConnectionError),
                httpx.stream(self.command, url, content=body, headers=headers, timeout=60, trust_env=False) as reply,
            ):
                self.send_response(reply.status_code)
                for name in {"content-type", "content-security-policy"} & set(reply.headers):
                    self.send_header(name, reply.headers[name])
                self.end_headers()
                for chunk in reply.iter_raw():
                    self.wfile.write(chunk)
            return None

        do_GET = do_POST = forward  # noqa: N815

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 64  # the page asks for its scripts at once

    with Server(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/vix/"
        server.shutdown()


@pytest.fixture(scope="module")
def site(program):
    chromium = program("chromium", "chromium-browser", "google-chrome")
    with serving(api_key=KEY, root_path="/vix") as service, proxy_to(service) as url, sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium), url, service


@pytest.fixture
def page(site):
    browser, url, _ = site
    faults = []
    with browser.new_context(base_url=url, permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith((url, "data:", "blob:")) or faults.append(r.url))
        page.goto(url)
        page.get_by_label("API key").fill(KEY)
        yield page
    assert faults == []


def field(page, path):
    return page.locator(f'[id="{path}"]')


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    """Made from what is on screen: the service is out of reach meanwhile."""
    page.context.set_offline(True)
    with page.expect_download() as download:
        press(page, name)
    page.context.set_offline(False)
    return download.value.path().read_bytes()


def drop(page, selector, name, text):
    script = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d }"
    page.dispatch_event(selector, "drop", {"dataTransfer": page.evaluate_handle(script, [name, text])})


def example(name, dates):
    """A few expiries of a synthetic chain, as a table."""
    market = vixbounds.read_quotes(ROOT / f"examples/{name}.csv")
    return market.model_copy(update={"expiries": market.expiries[dates]}).to_csv()


def calibrate(page):
    press(page, "Calibrate")
    expect(page.get_by_role("status")).to_contain_text("Done")
    expect(page.locator("#fit")).to_have_attribute("aria-busy", "false")


def price(page):
    press(page, "Price")
    expect(page.get_by_role("status")).to_contain_text("Done")
    return page.locator("#table").inner_text()


def test_every_model_is_offered_and_its_preset_prices(page):
    assert field(page, "model.type").locator("option").all_inner_texts() == [tag(model) for model in MODELS]
    for model in MODELS:
        field(page, "model.type").select_option(tag(model))
        field(page, "method.tolerance").fill("0.5")
        assert "call" in price(page)


def test_a_surface_is_drawn_with_bands_and_downloads_as_csv(page):
    field(page, "preset").select_option("cev_heston_listed")
    page.get_by_label("strikes").fill("15:30:5")
    page.get_by_label("other instruments").fill('[{"type": "future", "expiry": "VXH27", "id": "<b>x</b>"}]')
    table = price(page)
    assert "2027-05-18" in table
    assert "<b>x</b>" in table
    assert [page.locator(f"#{chart} .js-fill").count() for chart in ("curve", "smile")] == [1, 4]
    assert len(downloaded(page, "Download CSV").splitlines()) == 1 + 4 * 9 + 1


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


def test_a_link_gives_back_a_book_and_not_its_grid(page):
    drop(page, "#book-field", "book.csv", "type,expiry,strike\ncall,0.25,20\nput,0.5,15\n")
    expect(page.locator("#book-list")).to_contain_text("2 instruments")
    press(page, "Copy link")
    page.goto(page.locator("#copied").input_value())
    expect(page.locator("#book-list")).to_be_empty()
    assert [entry["strike"] for entry in json.loads(field(page, "others").input_value())] == [20, 15]


def test_comments_in_the_stream_are_skipped(page):
    def with_comments(route):
        events = route.fetch().text().replace("event: ", ": working\n\n: again\nevent: ")
        route.fulfill(body=events, content_type="text/event-stream")

    page.route("**/price", with_comments)
    field(page, "model.type").select_option("heston")
    assert "call" in price(page)


def test_synthetic_quotes_go_to_a_fit_and_on_to_prices(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("tab", name="Calibrate").click()
    press(page, "Synthetic VIX")
    expect(page.locator("#market")).to_contain_text("VIX quotes, on")
    calibrate(page)
    result = vixbounds.CalibrationResult.model_validate_json(downloaded(page, "Save result"))
    assert downloaded(page, "Download CSV") == result.to_csv().encode()
    assert page.locator("#descent .point").count() > 1
    assert page.locator(".smiles .js-plotly-plot").count() == len(result.fit.expiries)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    press(page, "Start from this fit")
    assert json.loads(field(page, "fit.model.mixture").input_value())["times"] == list(result.model.mixture.times)
    press(page, "Price with this model")
    expect(page.get_by_role("status")).to_contain_text("Done")
    prices = csv.DictReader(downloaded(page, "Download CSV").decode().splitlines())
    fitted = {str(quote.date): quote.price for quote in result.quotes if quote.type == "future"}
    errors = [float(row["price"]) - fitted[row["date"]] for row in prices if row["type"] == "future"]
    assert len(errors) > 2
    assert max(map(abs, errors)) < 0.01


def test_a_fit_to_the_spx_shows_both_markets_and_so_does_its_offline_report(page, site, tmp_path):
    drop(page, "header", "spx.csv", example("spx_quotes", slice(1, 5)))
    expect(field(page, "fit.model.type")).to_have_value("lsv")
    drop(page, "header", "vix.csv", example("quotes", slice(1, 2)))
    expect(field(page, "fit.model.type")).to_have_value("quintic_ou")
    field(page, "fit.model.type").select_option("lsv")
    field(page, "fit.tolerance").fill("0.2")
    calibrate(page)
    saved = json.loads(downloaded(page, "Save result")) | {"warnings": [{"code": "x", "message": MARKUP}]}
    (tmp_path / "fit.html").write_text(report(vixbounds.CalibrationResult(**saved)), "utf-8")
    with site[0].new_context(offline=True) as context:
        offline, requests = context.new_page(), []
        offline.on("request", lambda request: requests.append(request.url.partition(":")[0]))
        offline.goto((tmp_path / "fit.html").as_uri())
        expect(offline.locator("#fit")).to_have_attribute("aria-busy", "false")
        expect(offline.locator(".notice")).to_have_text(MARKUP)
        assert set(requests) <= {"file", "data"}
        assert requests.count("file") == 1
        for view in (page, offline):
            titles = view.locator("#fit .charts figcaption").all_inner_texts()
            assert titles == ["VIX futures", "Basis between the two markets", "Leverage"]
            assert view.locator("#fit .js-plotly-plot").count() == 3 + 4 + 1
            assert view.locator("#fit .heatmaplayer image").count() == 1
    with page.expect_request("**/price") as sent:
        press(page, "Price with this model")
    assert sent.value.post_data_json["model"] == {
        key: value for key, value in saved["model"].items() if value is not None
    }


def test_a_refused_file_or_field_is_named_as_text_and_can_be_put_right(page):
    drop(page, "header", "vix.csv", example("quotes", slice(1, 2)))
    expect(page.locator("#market")).to_be_visible()
    drop(page, "header", "<img src=x>.csv", f"{MARKUP},b\n1,2\n")
    expect(field(page, "files-fault")).to_contain_text("<img src=x>.csv")
    expect(page.locator("#market")).to_be_hidden()
    assert page.locator("img").count() == 0
    press(page, "Remove <img src=x>.csv")
    expect(page.locator("#market")).to_be_visible()
    field(page, "fit.fix").fill("delta")
    press(page, "Calibrate")
    expect(field(page, "fit.fix-fault")).to_contain_text("choose from")


def test_intervals_arrive_live_and_cancel_stops_the_work(page, site):
    field(page, "method.tolerance").fill("0.0001")
    field(page, "method.max_paths").fill("300000000")
    press(page, "Price")
    expect(page.locator("#narrowing .point").nth(1)).to_be_attached()
    expect(page.get_by_role("status")).to_contain_text("Pricing…")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("status")).to_contain_text("Cancelled")
    wait_for(lambda: site[2].metric("vixbounds_queue_requests") == 0)


@pytest.mark.parametrize(
    ("path", "text", "advice"),
    [
        ("model.v0", "20", "0.04 for 20%"),
        ("expiries", "03/04/2027", "two ways"),
        ("others", "[", "JSON"),
        ("key", "", "key"),
    ],
)
def test_an_error_appears_beside_its_field(page, path, text, advice):
    field(page, path).fill(text)
    press(page, "Price")
    expect(field(page, f"{path}-fault")).to_contain_text(advice)
    expect(field(page, path)).to_be_focused()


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
    page.get_by_label("API key").fill(KEY)
    assert price(page) == table


def test_it_works_by_keyboard_in_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 700})
    field(page, "preset").focus()
    page.keyboard.press("Tab")
    page.keyboard.type("0.25, 0.5")
    page.keyboard.press("Enter")
    expect(page.locator("#table")).to_contain_text("0.25 y")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_docs_run_an_example_offline_with_the_key(page):
    page.goto("docs")
    page.locator(".auth-wrapper .authorize").click()
    page.locator(".modal-ux input").fill(KEY)
    page.locator(".modal-ux .authorize").click()
    page.locator(".modal-ux .btn-done").click()
    for selector in ("#operations-default-price_price_post", ".try-out__btn", ".execute"):
        page.locator(selector).click()
    expect(page.locator(".live-responses-table")).to_contain_text('"price": 27.')
