"""Leverage surfaces, against independent finite differences: python -m benchmarks.coverage [section ...]"""

import json
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import plain
from benchmarks.cases import ROOT, SURFACES
from benchmarks.harness import serving
from benchmarks.report import cold_seconds, half_width, holds, run_sections, table, timed
from benchmarks.surfaces import FAMILY, request_of, solved, truths_of

_BUDGET = 2_000_000  # a sixth of the default, so that the models that cannot converge stay short


def _held(row, answer):
    """Whether each interval reaches the truth, within the truth's own error and its six stored decimals."""
    errors = np.broadcast_to(row.get("errors", row.get("error")), len(answer["results"])) + 1e-6
    return list(map(holds, answer["results"], truths_of(row), errors))


def _coverage(service, title, rows, seeds_by_tolerance):
    def line(tolerance, seeds):
        cases = [(row, number * seeds + seed) for number, row in enumerate(rows) for seed in range(seeds)]
        with ThreadPoolExecutor(2) as clients:
            requests = [request_of(*case, tolerance=tolerance, max_paths=_BUDGET) for case in cases]
            answers = list(clients.map(service.price, requests))
        held = [_held(row, answer) for (row, _), answer in zip(cases, answers, strict=True)]
        shares = [np.mean([found[column] for found in held]) for column in (0, 1, 2, -2, -1)]
        overall, converged = np.concatenate(held), np.mean([answer["converged"] for answer in answers])
        return tolerance, overall.size, *(f"{share:.1%}" for share in (overall.mean(), *shares, converged))

    instruments = ["future", "lowest call", "second call", "second highest", "highest call"]
    header = ["tolerance", "prices", "held", *instruments, "converged"]
    table(title, header, (line(*item) for item in seeds_by_tolerance.items()))


def reference_rows(service):
    _coverage(service, "Coverage on the rows of leverage.json", SURFACES.values(), {0.1: 5, 0.02: 5, 0.005: 2})


def family(service):
    rows = [solved(number) for number in FAMILY]
    _coverage(service, f"Coverage on {len(rows)} random models", rows, {0.1: 1, 0.02: 1, 0.005: 1})


def _rival(row, tolerance):
    """The quickest pair of grids of tests/finite_differences.py whose error, known or estimated, is that small."""
    found = {}
    for fineness in range(1, 8):
        command = [sys.executable, ROOT / "tests/finite_differences.py", str(fineness), str(fineness + 1)]
        answer = json.loads(subprocess.run(command, input=json.dumps(row), capture_output=True, text=True).stdout)
        errors = {"true": np.abs(np.subtract(truths_of(answer), truths_of(row))), "estimated": answer["errors"]}
        found = {kind: answer["seconds"] for kind in errors if max(errors[kind]) <= tolerance} | found
        if len(found) == len(errors):
            break
    return found.get("true"), found.get("estimated")


def speed(service):
    yardstick = statistics.median(timed(plain.table_1)[0] for _ in range(3))

    def line(row, tolerance):
        seconds, answers = cold_seconds(service, request_of(row, tolerance=tolerance), repeats=3)
        error = np.abs(np.subtract([result["price"] for result in answers[0]["results"]], truths_of(row))).max()
        width, converged = half_width(answers[0]), all(answer["converged"] for answer in answers)
        rivals = _rival(row, tolerance) if "SPX" in row["name"] else ("", "")
        return row["name"], tolerance, seconds, seconds / yardstick, converged, width, error, *rivals

    cases = [(row, 0.005) for name, row in SURFACES.items() if "SPX" in name]
    cases += [(row, 0.02) for row in SURFACES.values()]
    cases += [(row, 0.02) for row in map(solved, FAMILY) if row["model"]["type"] == "cev_heston"]
    header = ["row", "tolerance", "seconds", "of the plain run", "converged", "half-width", "error"]
    header += ["finite differences, to that true error: CPU seconds", "to that estimated error"]
    table(f"Cold, over HTTP. The plain run took {yardstick:.3g} s", header, (line(*case) for case in cases))


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections([reference_rows, family, speed], shared_service)
