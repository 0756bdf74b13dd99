"""The page and /docs, in real Chromium, behind a proxy prefix, with an API key and no other host in reach."""

import contextlib
import http.server
import json
import subprocess
import threading

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.harness import environment, serving, wait_for
from vixbounds.models import MODELS
from vixbounds.schema import tag

KEY = "s3cret"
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

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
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


def price(page):
    page.get_by_role("button", name="Price").click()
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
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 4 * 9 + 1


def test_intervals_arrive_live_and_cancel_stops_the_work(page, site):
    field(page, "method.tolerance").fill("0.000001")
    field(page, "method.max_paths").fill("300000000")
    page.get_by_role("button", name="Price").click()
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
    page.get_by_role("button", name="Price").click()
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
    for selector in (".opblock-post", ".try-out__btn", ".execute"):
        page.locator(selector).click()
    expect(page.locator(".live-responses-table")).to_contain_text('"price": 27.')
