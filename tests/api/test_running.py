"""Faults and load, with real processes. Tests wait for states; `benchmarks/soak.py` times them."""

import contextlib
import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.cases import FUTURE, HESTON, request_for
from benchmarks.harness import is_running, numbers, serving, wait_for

SMALL = {"model": HESTON, "instruments": [FUTURE]}
LONG = request_for("paper", type="guo_loeper", paths=1_500_000, regression_paths=20_000)
ENDLESS = request_for("paper", type="guo_loeper", paths=4_000_000_000, regression_paths=2000)


@pytest.fixture(scope="module")
def own():
    with serving(workers=2, max_queue=2, max_work=1e12) as service:
        yield service


@contextlib.contextmanager
def endless_request(service, accept="application/json"):
    """Runs until the block ends and the connection drops."""
    body, queued = json.dumps(ENDLESS), service.metric("vixbounds_queue_requests")
    head = f"Host: x\r\nContent-Type: application/json\r\nAccept: {accept}\r\nContent-Length: {len(body)}"
    with socket.create_connection(("127.0.0.1", service.http.base_url.port)) as connection:
        connection.sendall(f"POST /price HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
        wait_for(lambda: service.metric("vixbounds_queue_requests") > queued and is_busy(service))
        yield


def is_busy(service):
    return service.metric("vixbounds_running_batches") == 2


def wait_until_idle(service):
    wait_for(lambda: service.metric("vixbounds_queue_requests") == service.metric("vixbounds_running_batches") == 0)


def test_killed_workers_do_not_change_the_answer_and_ready_tells_the_truth(own, service):
    with ThreadPoolExecutor(1) as client:
        pending = client.submit(own.price, LONG)
        wait_for(lambda: is_busy(own))
        for worker in own.workers():
            worker.kill()
        wait_for(lambda: own.http.get("/ready").status_code == 503)
        assert own.http.get("/health").is_success
        assert numbers(pending.result()) == numbers(service.price(LONG))
    assert own.http.get("/ready").is_success
    assert own.metric("vixbounds_worker_restarts_total") == 2


@pytest.mark.parametrize("accept", ["application/json", "text/event-stream"])
def test_a_small_request_passes_a_huge_one_and_a_disconnect_frees_the_cores(own, accept):
    with endless_request(own, accept):
        assert own.price(SMALL)["converged"]
        assert own.http.get("/health").is_success
        assert own.metric("vixbounds_queue_requests") == 1
    wait_until_idle(own)


def test_past_the_queue_a_request_is_told_to_retry(own):
    with endless_request(own), endless_request(own):
        refused = own.post(SMALL)
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert "VIXBOUNDS_MAX_QUEUE" in refused.json()["detail"]
    wait_until_idle(own)
    assert own.post(SMALL).is_success


def test_the_deadline_stops_the_work():
    with serving(workers=1, deadline=0.5, max_work=1e12) as hurried:
        late = hurried.post(ENDLESS)
        assert late.status_code == 504
        assert "VIXBOUNDS_DEADLINE" in late.json()["detail"]
        last_event = hurried.post(ENDLESS, headers={"Accept": "text/event-stream"}).text.split("\n\n")[-2]
        assert last_event.startswith("event: error\n")
        assert '"status":504' in last_event
        wait_until_idle(hurried)


def test_sigterm_drains_and_leaves_nothing_behind():
    with serving(workers=2) as doomed, ThreadPoolExecutor(1) as client:
        workers, pending = doomed.workers(), client.submit(doomed.price, LONG)
        wait_for(lambda: is_busy(doomed))
        doomed.process.send_signal(signal.SIGTERM)
        assert pending.result()["run"]["paths"] == 1_500_000
        assert doomed.process.wait(60) == 0
        assert [is_running(worker) for worker in workers] == [False, False]


def test_sigkill_leaves_no_orphans():
    with serving(workers=2, max_work=1e12) as doomed, endless_request(doomed):
        workers = doomed.workers()
        assert len(workers) == 2
        doomed.process.kill()
        wait_for(lambda: not any(map(is_running, workers)))
