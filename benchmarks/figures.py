"""Figures for the docs."""

import contextlib

from matplotlib.figure import Figure

from benchmarks.cases import ROOT


@contextlib.contextmanager
def figure(name, **labels):
    """Axes to draw on, saved as docs/<name>.png."""
    axes = Figure(figsize=(7, 4.2), layout="constrained").subplots()
    yield axes
    axes.set(**labels)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small")
    axes.figure.savefig(ROOT / "docs" / f"{name}.png", dpi=110)
