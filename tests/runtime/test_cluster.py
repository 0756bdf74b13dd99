from concurrent.futures import ThreadPoolExecutor

from benchmarks.cases import request_for
from benchmarks.harness import dask_scheduler, dask_worker, free_port, numbers, serving, wait_for

LONG = request_for("paper", type="guo_loeper", paths=1_500_000, regression_paths=20_000)


def test_a_cluster_gives_the_pools_numbers_through_lost_workers_and_schedulers(service):
    port = free_port()
    with serving(dask_scheduler=f"tcp://127.0.0.1:{port}") as clustered, ThreadPoolExecutor(1) as client:

        def start_long_request():
            pending = client.submit(clustered.post, LONG)
            wait_for(lambda: clustered.metric("vixbounds_running_batches") >= 2)
            return pending

        assert clustered.http.get("/ready").status_code == 503
        with dask_scheduler(port) as scheduler, dask_worker(port) as doomed, dask_worker(port):
            wait_for(lambda: clustered.metric("vixbounds_workers") == 2)
            for name in ("paper", "rough_bergomi", "lsv"):
                request = request_for(name, tolerance=0.01)
                assert numbers(clustered.price(request)) == numbers(service.price(request))

            pending = start_long_request()
            doomed.kill()
            assert numbers(pending.result().json()) == numbers(service.price(LONG))

            pending = start_long_request()
            scheduler.kill()
            assert pending.result().status_code == 503
            wait_for(lambda: clustered.http.get("/ready").status_code == 503)
            refused = clustered.post(LONG)
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")

        with dask_scheduler(port), dask_worker(port):
            wait_for(lambda: clustered.http.get("/ready").is_success)
            assert numbers(clustered.price(request_for("paper"))) == numbers(service.price(request_for("paper")))
