"""The progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from vixbounds.pricing.result import Progress
from vixbounds.runtime.computations import Listener

if TYPE_CHECKING:
    from vixbounds.calibration.result import CalibrationProgress


@contextlib.contextmanager
def progress_bar(caption: Callable[[Any], str]) -> Iterator[Listener | None]:
    """None unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm  # takes as long to import as a small job to price

    with tqdm(total=1.0, leave=False, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc}") as bar:

        def show(progress: "Progress | CalibrationProgress") -> None:
            bar.n = progress.fraction
            bar.set_description_str(caption(progress))

        yield show


def price_caption(progress: Progress) -> str:
    widest = max(result.interval[1] - result.interval[0] for result in progress.results) / 2
    return f"{progress.paths:,} paths, half-width {widest:.2g}"


def fit_caption(progress: "CalibrationProgress") -> str:
    return progress.stage + ("" if progress.error is None else f", error {progress.error:.3g}")
