"""How long a small price waits while the service reads sixteen large requests for risk."""

import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import vixbounds
from benchmarks.cases import FUTURE, HESTON, ROOT
from benchmarks.harness import serving

REQUESTS, MEGABYTES = 16, 6


def large_request():
    """A book of 5,000 positions, in a fit whose synthetic quotes are repeated until the body has the size wanted."""
    fit = vixbounds.calibrate(ROOT / "examples/quotes.csv").model_dump(mode="json")
    book = [{"type": "call", "expiry": "2027-03-17", "strike": 10 + i / 100, "quantity": 1} for i in range(5000)]
    fit["quotes"] *= round((MEGABYTES * 1e6 - len(json.dumps(book))) / len(json.dumps(fit["quotes"])))
    return json.dumps({"positions": book, "fit": fit})


def main():
    body, small, waits = large_request(), {"model": HESTON, "instruments": [FUTURE]}, []
    with serving(workers=2) as service, ThreadPoolExecutor(REQUESTS) as threads:

        def timed_price():
            began = time.perf_counter()
            service.price(small)
            return time.perf_counter() - began

        alone = min(timed_price() for _ in range(5))
        headers = {"Content-Type": "application/json"}
        large = [threads.submit(service.http.post, "/risk", content=body, headers=headers) for _ in range(REQUESTS)]
        while not all(each.done() for each in large):
            waits.append(timed_price())
            time.sleep(0.05)
        assert {each.result().status_code for each in large} == {200}
    print(f"{REQUESTS} requests of {len(body) / 1e6:.1f} MB. A small price takes {alone:.3f} s alone.")
    print(f"Among them, over {len(waits)} prices: median {statistics.median(waits):.2f} s, worst {max(waits):.2f} s.")


if __name__ == "__main__":
    main()
