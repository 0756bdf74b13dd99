"""What a batch costs to send to the pool and to a Dask cluster on loopback: python -m benchmarks.cluster"""

import functools
import os
import pickle
import statistics

import numpy as np
import psutil

from benchmarks.cases import request_for
from benchmarks.harness import dask_scheduler, dask_worker, free_port, wait_for
from benchmarks.report import table, timed
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import validated
from vixbounds.pricing.resolving import resolve
from vixbounds.runtime.assembly import running
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline, warm_up
from vixbounds.runtime.settings import Settings

REQUEST = request_for("paper", type="guo_loeper", paths=5_000_000)


class Stopwatch(Inline):
    """Records each batch's duration and size."""

    def __init__(self):
        self.seconds, self.sizes = [], []

    def map(self, batches):
        for batch in batches:
            seconds, result = timed(lambda batch=batch: next(Inline().map([batch])))
            self.seconds.append(seconds)
            self.sizes.append(len(pickle.dumps(batch)))
            yield result


def measure(name, settings, shared, order, batch_seconds, size):
    """Every batch passes through the `shared` processes, so the busiest of them limits the workers."""

    def cpu_seconds():
        return np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in shared])

    idle = functools.partial(len, bytes(size))  # as large as a real batch, with no work in it
    with running(settings) as runtime:
        wait_for(lambda: runtime.dispatcher.backend.workers == 2)
        job = runtime.dispatcher.admit()
        latency = statistics.median(timed(lambda: list(job.map([idle])))[0] for _ in range(100))
        before = cpu_seconds()
        list(job.map([idle] * 2000))
        overhead = float(max(cpu_seconds() - before)) / 2000
        seconds = timed(lambda: price_resolved(order, job, CoefficientCache(0)))[0]
    return name, 1e3 * latency, 1e3 * overhead, round(batch_seconds / overhead), seconds


def main():
    warm_up()
    order, stopwatch, port = resolve(validated(REQUEST), Settings().limits), Stopwatch(), free_port()
    price_resolved(order, stopwatch, CoefficientCache(0))
    batch = statistics.median(stopwatch.seconds), int(statistics.median(stopwatch.sizes))
    rows = [measure("pool", Settings(workers=2), [os.getpid()], order, *batch)]
    with dask_scheduler(port) as scheduler, dask_worker(port), dask_worker(port):
        settings = Settings(dask_scheduler=f"tcp://127.0.0.1:{port}")
        rows.append(measure("Dask", settings, [os.getpid(), scheduler.pid], order, *batch))
    title = f"{len(stopwatch.seconds)} batches of {1e3 * batch[0]:.0f} ms, {sum(stopwatch.seconds):.1f} s on one core"
    table(title, ["two workers", "round trip, ms", "shared CPU a batch, ms", "workers it could feed", "seconds"], rows)


if __name__ == "__main__":
    main()
