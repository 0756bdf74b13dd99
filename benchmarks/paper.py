"""The paper's Tables 2 to 6 beside its printed figures, and its Figure 1: python -m benchmarks.paper

printed_tables.csv holds the figures from Guo and Loeper. The nested run has the paper's 500,000 outer paths
but 500 inner paths, not 5,000.
"""

import csv
from pathlib import Path

from benchmarks.cases import FUTURE, TABLE_1, request_for
from benchmarks.figures import figure
from benchmarks.harness import serving
from benchmarks.report import table

PRINTED = list(csv.DictReader(Path(__file__).with_name("printed_tables.csv").read_text().splitlines()))
ESTIMATES = ("regression", "lower", "upper")


def bounds(degrees, **method):
    settings = {"type": "guo_loeper", "value_degree": degrees[0], "hedge_degree": degrees[1]}
    return request_for("paper", ("call", "put"), **settings, **method)


def beside(printed, result):
    """Each of our estimates with its 95% margin, then the paper's."""
    ours = [f"{result[name]['value']:.4f} ± {1.96 * result[name]['stderr']:.4f}" for name in ESTIMATES]
    return [cell for name, mine in zip(ESTIMATES, ours, strict=True) for cell in (mine, printed[name])]


def main(service):
    header = [cell for name in ESTIMATES for cell in (name, "printed")]
    nested = service.price(request_for("paper", ("call", "put"), type="nested", paths=500_000, inner_paths=500))
    for number, degrees in (("2", (3, 2)), ("3", (4, 3))):
        answer = service.price(bounds(degrees))
        lines = zip([p for p in PRINTED if p["table"] == number], nested["results"], answer["results"], strict=True)
        rows = [
            [f"{p['instrument']} {p['value']}", f"{n['price']:.4f}", p["nested"], *beside(p, r)] for p, n, r in lines
        ]
        table(f"Table {number}: degrees {degrees}", ["instrument", "nested", "printed", *header], rows)
    swaps = [f"{answer['expiries'][0][name]['value']:.4f}" for name in ("volatility_swap", "root_variance_swap")]
    table("Jensen's bounds", ["E√R", "printed", "√(E R)", "printed"], [(swaps[0], "27.1018", swaps[1], "31.7342")])

    def varied(printed):
        model = TABLE_1 | {printed["parameter"]: float(printed["value"])}
        [result] = service.price(bounds((3, 2)) | {"model": model, "instruments": [FUTURE]})["results"]
        return printed["value"], *beside(printed, result)

    for number in "456":
        lines = [printed for printed in PRINTED if printed["table"] == number]
        table(f"Table {number}: the future, at degrees (3, 2)", [lines[0]["parameter"], *header], map(varied, lines))

    counts = range(25_000, 500_001, 25_000)
    with figure("paper_figure_1", xlabel="paths", ylabel="VIX future") as axes:
        axes.axhline(nested["results"][0]["price"], color="black", label="nested")
        axes.axhspan(*nested["results"][0]["interval"], color="black", alpha=0.08)
        for degrees, style in (((4, 3), "-"), ((3, 2), "--")):
            futures = [service.price(bounds(degrees, paths=count))["results"][0] for count in counts]
            for side, colour in (("upper", "tab:red"), ("lower", "tab:blue")):
                values = [future[side]["value"] for future in futures]
                axes.plot(counts, values, style, color=colour, label=f"{side}, degrees {degrees}")


if __name__ == "__main__":
    with serving() as shared_service:
        main(shared_service)
