"""Timing, tables and the choice of sections to run."""

import itertools
import statistics
import sys
import time

_RUNS = itertools.count(1)


def timed(action):
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def cold(request):
    """The same request to twelve digits, on a new seed, so that no cache or table has seen it."""
    run, model = next(_RUNS), request["model"]
    name = next(name for name in ("eta", "omega", "beta0", "lambda_x") if name in model)
    return request | {"model": model | {name: model[name] * (1 + 1e-12 * run)}, "seed": run}


def cold_seconds(service, request, repeats=5):
    """The median time over HTTP, and the answers."""
    seconds, answers = zip(*(timed(lambda: service.price(cold(request))) for _ in range(repeats)), strict=True)
    assert all(answer["run"]["cache"] in ("miss", "unused") for answer in answers)
    return statistics.median(seconds), answers


def half_width(answer):
    return max(result["interval"][1] - result["interval"][0] for result in answer["results"]) / 2


def holds(result, truth, error=0.0):
    return result["interval"][0] - error <= truth <= result["interval"][1] + error


def table(title, header, rows):
    """Markdown, printed as the rows arrive."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def run_sections(sections, *arguments):
    """Those named on the command line, or all."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no section {', '.join(unknown)}: choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name](*arguments)
