"""A real Dask cluster on loopback."""

import contextlib
import re
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest

from benchmarks.cases import ROOT, request_for
from benchmarks.harness import dask_scheduler, dask_worker, environment, free_port, numbers, serving, started, wait_for
from vixbounds import __version__

SMALL = request_for("paper", tolerance=0.01)
LONG = request_for("paper", type="guo_loeper", paths=600_000, regression_paths=5000)
ENDLESS = request_for("paper", type="guo_loeper", paths=50_000_000, regression_paths=2000)


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def clustered(port):
    """One service outlives every scheduler here, so each test also shows that it reconnects."""
    with serving(dask_scheduler=f"tcp://127.0.0.1:{port}") as service:
        yield service


@pytest.fixture
def installed(tmp_path):
    """The environment of a machine whose vixbounds has this source."""

    def with_source(source):
        (tmp_path / "vixbounds.py").write_text(source)
        return environment() | {"PYTHONPATH": str(tmp_path)}

    return with_source


def assert_unavailable(service, cause):
    wait_for(lambda: re.search(cause, service.http.get("/ready").json().get("detail", "")))
    refused = service.post(SMALL)
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert re.search(cause, refused.json()["detail"])


def start(service, client, request):
    pending = client.submit(service.post, request)
    wait_for(lambda: service.metric("vixbounds_running_batches") >= 2 or pending.done())
    return pending


def test_a_scheduler_without_vixbounds_is_not_ready(clustered, port, installed):
    assert_unavailable(clustered, "scheduler cannot be reached")
    with dask_scheduler(port, env=installed("raise ImportError")):
        assert_unavailable(clustered, f"scheduler has no vixbounds.*install vixbounds {__version__}")


def test_a_worker_of_the_same_version_with_other_source_is_refused(clustered, port, tmp_path):
    package = shutil.copytree(ROOT / "app/vixbounds", tmp_path / "vixbounds")
    with (package / "engine/bounds.py").open("a") as source:
        source.write("_CHORD_END = 0.6\n")
    with dask_scheduler(port), dask_worker(port, env=environment() | {"PYTHONPATH": str(tmp_path)}):
        assert_unavailable(clustered, rf"worker .* has vixbounds {__version__} \(source \w+\) and is refused")


def test_a_wheel_with_its_examples_is_the_same_source_and_a_paused_worker_is_not_ready(clustered, port, tmp_path):
    package = shutil.copytree(ROOT / "app/vixbounds", tmp_path / "vixbounds")
    shutil.copytree(ROOT / "examples", package / "example_requests")

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume by itself
        dask_worker.status = distributed.Status.paused

    with dask_scheduler(port), dask_worker(port, env=environment() | {"PYTHONPATH": str(tmp_path)}):
        wait_for(lambda: clustered.http.get("/ready").is_success)
        with distributed.Client(f"tcp://127.0.0.1:{port}", set_as_default=False) as client:
            client.run(pause)
        assert_unavailable(clustered, "no worker that is running")


def test_a_cluster_gives_the_pools_numbers_through_strange_slow_and_lost_members(clustered, port, installed, service):
    with (
        ThreadPoolExecutor(1) as client,
        dask_scheduler(port) as scheduler,
        dask_worker(port, env=installed("__version__ = '0.0.1'")),
    ):
        assert_unavailable(clustered, r"worker tcp://127\.0\.0\.1:\d+ has vixbounds 0\.0\.1 and is refused")
        with dask_worker(port) as first, dask_worker(port) as last:
            wait_for(lambda: clustered.metric("vixbounds_workers") == 2)
            for name in ("paper", "rough_bergomi", "lsv"):
                request = request_for(name, tolerance=0.02)
                assert numbers(clustered.price(request)) == numbers(service.price(request))
            fit = {"market": clustered.quotes((ROOT / "examples/quotes.csv").read_bytes()), "model": "bergomi"}
            assert numbers(clustered.calibrate(fit)) == numbers(service.calibrate(fit))

            pending = start(clustered, client, LONG)
            scheduler.send_signal(signal.SIGSTOP)
            try:
                pause = time.monotonic() + 4.5
                expected = numbers(service.price(LONG))
                time.sleep(max(pause - time.monotonic(), 0))
                assert clustered.http.get("/ready").is_success
                first.kill()
            finally:
                scheduler.send_signal(signal.SIGCONT)
            assert numbers(pending.result().json()) == expected

            pending = start(clustered, client, ENDLESS)
            last.kill()
            assert pending.result().status_code == 503


def test_the_documented_commands_listen_on_loopback_only_and_a_lost_scheduler_gives_503(clustered, port, service):
    commands = re.findall(r"^dask .*", (ROOT / "docs/deployment.md").read_text().replace("\\\n", ""), re.MULTILINE)
    assert all("--host 127.0.0.1" in line and "--dashboard-address 127.0.0.1:" in line for line in commands)
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(1) as client:
        worker, scheduler = (
            stack.enter_context(started([sys.executable, "-m", *line.replace("8786", str(port)).split()]))
            for line in reversed(commands)
        )
        wait_for(lambda: clustered.metric("vixbounds_workers") == 2)
        assert numbers(clustered.price(SMALL)) == numbers(service.price(SMALL))
        processes = [psutil.Process(scheduler.pid), psutil.Process(worker.pid), *psutil.Process(worker.pid).children()]
        listening = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}

        pending = start(clustered, client, ENDLESS)
        scheduler.kill()
        assert pending.result().status_code == 503
        assert_unavailable(clustered, "scheduler cannot be reached")
        for process in processes[1:]:  # asked politely, a worker spends long looking for its scheduler
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
