"""Faults and load, with real processes. Tests wait for states; `benchmarks/soak.py` times them."""

import contextlib
import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.cases import FUTURE, HESTON, request_for
from benchmarks.harness import is_running, numbers, serving, wait_for
from tests.api.answers import assert_problem, events

SMALL = {"model": HESTON, "instruments": [FUTURE]}
ENDLESS = request_for("paper", type="guo_loeper", paths=4_000_000_000, regression_paths=2000)
STREAM = "text/event-stream"
KEY = {"Authorization": "Bearer s3cret"}
# As on a Windows machine whose registry calls scripts plain text.
MISTYPED = "import mimetypes, runpy; mimetypes.add_type('text/plain', '.js'); runpy.run_module('vixbounds')"


@pytest.fixture(scope="module")
def own():
    with serving(workers=2, max_queue=2, max_work=1e12) as service:
        yield service


@pytest.fixture(scope="module")
def deployed():
    """With what a deployment sets."""
    settings = {"api_key": "s3cret", "root_path": "/vix", "deadline": 0.5, "port": "tcp://127.0.0.1:80"}
    with serving([sys.executable, "-c", MISTYPED], workers=1, max_work=1e12, **settings) as service:
        yield service


@pytest.fixture(scope="module")
def fit(service, synthetic_chain):
    return {"market": service.quotes(synthetic_chain), "model": {"type": "bergomi"}}


@contextlib.contextmanager
def endless_request(service, **headers):
    queued = service.metric("vixbounds_queue_requests")
    with service.pending("/price", ENDLESS, **headers):
        wait_for(lambda: service.metric("vixbounds_queue_requests") > queued and is_busy(service))
        yield


@contextlib.contextmanager
def stalled(service):
    """No batch finishes until the block ends."""
    workers = service.workers()
    try:
        for worker in workers:
            worker.suspend()
        yield workers
    finally:
        for worker in filter(is_running, workers):
            worker.resume()


def is_busy(service):
    return service.metric("vixbounds_running_batches") == 2


def wait_until_idle(service):
    wait_for(lambda: service.metric("vixbounds_queue_requests") == service.metric("vixbounds_running_batches") == 0)


def logged_status(service, request_id):
    [line] = wait_for(lambda: [line for line in service.log() if line.get("id") == request_id])
    assert "traceback" not in line
    return line["status"]


def test_killed_workers_do_not_change_the_answers_and_ready_tells_the_truth(own, service, fit, synthetic_fit):
    request = request_for("paper")
    with ThreadPoolExecutor(2) as clients:
        with stalled(own) as workers:
            pricing, fitting = clients.submit(own.price, request), clients.submit(own.calibrate, fit)
            wait_for(lambda: is_busy(own) and own.metric("vixbounds_queue_requests") == 2)
            for worker in workers:
                worker.kill()
            wait_for(lambda: own.http.get("/ready").status_code == 503)
        assert own.http.get("/health").is_success
        assert numbers(pricing.result()) == numbers(service.price(request))
        assert numbers(fitting.result()) == numbers(synthetic_fit)
    assert own.http.get("/ready").is_success
    assert own.metric("vixbounds_worker_restarts_total") == 2


@pytest.mark.parametrize("accept", ["application/json", STREAM])
def test_a_small_request_passes_a_huge_one_and_a_disconnect_frees_the_cores(own, accept):
    with endless_request(own, Accept=accept, **{"X-Request-ID": accept[:4]}):
        assert own.price(SMALL)["converged"]
        assert own.http.get("/health").is_success
        assert own.metric("vixbounds_queue_requests") == 1
    wait_until_idle(own)
    assert logged_status(own, accept[:4]) == 499


def test_a_silent_fit_sends_comments_and_stops_when_its_caller_leaves(own, fit):
    with stalled(own):
        headers = {"Accept": STREAM, "X-Request-ID": "left"}
        with own.pending("/calibrate", fit, **headers) as connection, connection.makefile() as lines:
            assert ": working\n" in lines
        wait_for(lambda: own.metric("vixbounds_queue_requests") == 0)
    assert logged_status(own, "left") == 499
    wait_until_idle(own)


def test_past_the_queue_a_request_is_told_to_retry(own, fit):
    with endless_request(own), endless_request(own):
        for refused in (own.post(SMALL), own.http.post("/calibrate", json=fit)):
            assert_problem(refused, 503, "VIXBOUNDS_MAX_QUEUE")
            assert refused.headers["retry-after"] == "1"
    wait_until_idle(own)
    assert own.post(SMALL).is_success


def test_files_are_read_while_every_worker_is_held(own, fit, synthetic_chain):
    with stalled(own):
        assert own.quotes(synthetic_chain) == fit["market"]


def test_the_deadline_stops_the_work(deployed, fit):
    assert_problem(deployed.post(ENDLESS, headers=KEY), 504, "VIXBOUNDS_DEADLINE")
    name, problem = events(deployed.post(ENDLESS, headers=KEY | {"Accept": STREAM}))[-1]
    assert (name, problem["status"]) == ("error", 504)
    with stalled(deployed):
        assert_problem(deployed.http.post("/calibrate", json=fit, headers=KEY), 504, "VIXBOUNDS_DEADLINE")
    wait_until_idle(deployed)


def test_an_api_key_guards_all_work_and_not_the_probes(deployed):
    for route in ("/price", "/quotes", "/calibrate", "/book", "/risk", "/page/book"):
        for header in ("", "Bearer wrong", "Basic s3cret", "Bearer é".encode()):
            refused = deployed.http.post(route, json=SMALL, headers={"Authorization": header})
            assert_problem(refused, 401, "Authorization: Bearer")
    wait_for(lambda: deployed.post(SMALL, headers=KEY).is_success)  # a busy machine may miss the short deadline
    assert deployed.http.get("/ready").is_success
    assert "s3cret" not in json.dumps(deployed.log())


def test_the_document_names_the_root_path_and_the_key(deployed):
    document = deployed.http.get("/openapi.json").json()
    assert document["servers"] == [{"url": "/vix"}]
    guarded = [path for path, item in document["paths"].items() if "security" in item.get("post", {})]
    assert guarded == ["/price", "/quotes", "/calibrate", "/book", "/risk"]


def test_scripts_keep_their_type_whatever_the_system_calls_them(deployed):
    for path in ("/page/main.js", "/page/plotly.min.js"):
        assert deployed.http.head(path).headers["content-type"].startswith("text/javascript")


def test_sigterm_drains_and_leaves_nothing_behind(synthetic_chain):
    with serving(workers=2) as doomed, ThreadPoolExecutor(1) as client:
        doomed.quotes(synthetic_chain)
        with stalled(doomed) as children:
            pending = client.submit(doomed.price, request_for("paper"))
            wait_for(lambda: is_busy(doomed))
            doomed.process.send_signal(signal.SIGTERM)
        assert pending.result()["converged"]
        assert doomed.process.wait(60) == 0
        assert [is_running(child) for child in children] == [False] * 3  # the workers and the reader


def test_sigkill_leaves_no_orphans():
    with serving(workers=2, max_work=1e12) as doomed, endless_request(doomed):
        workers = doomed.workers()
        assert len(workers) == 2
        doomed.process.kill()
        wait_for(lambda: not any(map(is_running, workers)))
