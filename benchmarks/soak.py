"""The service under load and faults, on loopback: python -m benchmarks.soak [section ...]"""

import collections
import random
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil

import vixbounds
from benchmarks.cases import FUTURE, HESTON, pdv_request, request_for
from benchmarks.harness import numbers, serving, wait_for
from benchmarks.report import run_sections, table, timed

CLIENTS, REQUESTS, SECONDS_BETWEEN_KILLS = 32, 2000, 10
MIX = [
    *(request_for(name) for name in ("heston Healy I", "heston with jumps", "three_halves", "rough_bergomi")),
    *(request_for("paper", seed=seed) for seed in range(3)),
    request_for("lsv", tolerance=0.02),
    request_for("paper", type="guo_loeper", paths=50_000, regression_paths=20_000),
    request_for("paper", type="nested", paths=1000, inner_paths=200),
]


def soak():
    expected = [numbers(vixbounds.price(request).model_dump(mode="json")) for request in MIX]
    rng, finished, megabytes = random.Random(0), threading.Event(), []
    with serving() as service:

        def ask(choice):
            seconds, response = timed(lambda: service.post(MIX[choice]))
            right = response.is_success and numbers(response.json()) == expected[choice]
            return seconds, "right" if right else "503" if response.status_code == 503 else "wrong"

        def measure_and_kill():
            while not finished.wait(SECONDS_BETWEEN_KILLS):
                workers = service.workers()
                megabytes.append(
                    sum(p.memory_info().rss for p in [psutil.Process(service.process.pid), *workers]) >> 20
                )
                rng.choice(workers).kill()

        choices = rng.choices(range(len(MIX)), k=REQUESTS)
        with ThreadPoolExecutor(1) as chaos, ThreadPoolExecutor(CLIENTS) as clients:
            killer = chaos.submit(measure_and_kill)
            try:
                total, answers = timed(lambda: list(clients.map(ask, choices)))
            finally:
                finished.set()
            killer.result()
    verdicts = collections.Counter(verdict for _, verdict in answers)
    p50, p99 = np.percentile([seconds for seconds, _ in answers], [50, 99])
    header = ["right", "503", "wrong", "workers killed", "requests a second", "p50, s", "p99, s", "MB at each kill"]
    row = (verdicts["right"], verdicts["503"], verdicts["wrong"], len(megabytes), REQUESTS / total, p50, p99, megabytes)
    table(f"{CLIENTS} clients, {REQUESTS} mixed requests", header, [row])


def fairness():
    small = {"model": HESTON, "instruments": [FUTURE]}
    huge = {
        "guo_loeper": request_for("paper", type="guo_loeper", paths=50_000_000),
        "adaptive": request_for("paper", tolerance=1e-4, max_paths=300_000_000),
        "adaptive, pdv": pdv_request(0.25, tolerance=1e-4, max_paths=300_000_000),
    }

    def row(service, name):
        with httpx.stream(
            "POST", f"{service.url}/price", json=huge[name], headers={"Accept": "text/event-stream"}, timeout=60
        ):
            waits, end = [], time.monotonic() + 20
            while time.monotonic() < end:
                waits.append(timed(lambda: service.price(small))[0])
            assert service.metric("vixbounds_queue_requests") == 1
        freed, _ = timed(lambda: wait_for(lambda: service.metric("vixbounds_running_batches") == 0))
        return name, statistics.median(waits), max(waits), freed

    with serving() as service:
        header = ["huge request", "small one: median, s", "worst, s", "cores free after a disconnect, s"]
        table("Beside a huge request", header, (row(service, name) for name in huge))


if __name__ == "__main__":
    run_sections([soak, fairness])
