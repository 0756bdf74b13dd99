"""Real Chromium, behind a proxy prefix, with an API key and no other host: what a user does on the page."""

import contextlib
import http.server
import threading

import httpx
from playwright.sync_api import expect

import vixbounds
from benchmarks.cases import ROOT

KEY = "s3cret"
BOOK = (ROOT / "examples/positions.csv").read_text()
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
                client.stream(self.command, url, content=body, headers=headers) as reply,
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

    with httpx.Client(timeout=60, trust_env=False) as client, Server(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/vix/"
        server.shutdown()


def sign_in(page):
    expect(page.get_by_role("tab").first).to_be_enabled()
    page.get_by_label("API key").fill(KEY)


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def field(page, path):
    return page.locator(f'[id="{path}"]')


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path().read_bytes()


def drop(page, name, text, waits=True):
    script = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d }"
    page.dispatch_event("header", "drop", {"dataTransfer": page.evaluate_handle(script, [name, text])})
    if waits:
        expect(page.locator("#taking")).to_be_hidden()


def example(name, dates):
    """A few expiries of a synthetic chain, as a table."""
    market = vixbounds.read_quotes(ROOT / f"examples/{name}.csv")
    return market.model_copy(update={"expiries": market.expiries[dates]}).to_csv()


def finished(page, view):
    expect(page.locator(view)).to_be_visible()
    expect(page.get_by_role("status")).to_contain_text("Done")
    expect(page.locator(view)).to_have_attribute("aria-busy", "false")
    return page.locator(view).inner_text()


def dollars(value):
    return f"{'−' if round(value) < 0 else ''}${abs(value):,.0f}"


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@contextlib.contextmanager
def opened_offline(browser, path, text):
    path.write_text(text, "utf-8")
    with browser.new_context(offline=True) as context:
        page, requests = context.new_page(), []
        page.on("request", lambda request: requests.append(request.url.partition(":")[0]))
        page.goto(path.as_uri())
        expect(page.locator("#report")).to_have_attribute("aria-busy", "false")
        assert [scheme for scheme in requests if scheme != "data"] == ["file"]
        yield page


def shown_risk(page):
    """The result on the Book tab, once it is of the present inputs. Its value is on the screen."""
    expect(page.locator("#risk:not(.stale) .totals")).to_be_visible()
    result = vixbounds.RiskResult.model_validate_json(downloaded(page, "Save the risk"))
    expect(page.locator("#risk .totals strong").first).to_have_text(dollars(result.total.value))
    return result


def type_in(page, path, text):
    field(page, path).fill(text)
    field(page, path).press("Tab")
