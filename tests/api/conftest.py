import pytest
from playwright.sync_api import sync_playwright

import vixbounds
from benchmarks.harness import serving
from tests.api.browser import KEY, example, proxy_to, sign_in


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
        sign_in(page)
        yield page
    assert faults == []


@pytest.fixture(scope="module")
def fits():
    """These are two models' fits to the book's three months, and a fit to the same quotes called a day older."""
    text = example("quotes", slice(4, 7)).encode()
    today, before = (vixbounds.read_quotes(text, date=date) for date in (None, "2027-01-14"))
    return [vixbounds.calibrate(*each) for each in [(today, "bergomi"), (today, "heston"), (before, "bergomi")]]
