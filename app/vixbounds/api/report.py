"""A result becomes one HTML file, which the page's own scripts draw with no service and no network."""

import base64
import json
import os
import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from pydantic_core import to_json

from vixbounds.errors import InvalidRequestError
from vixbounds.fits.result import CalibrationResult
from vixbounds.pricing.request import AnyModel
from vixbounds.pricing.result import PriceResult
from vixbounds.readers.book import Book
from vixbounds.risks.result import RiskResult
from vixbounds.schema import Schema, shown, validated
from vixbounds.schema.saved import is_a_fit

_PAGE = Path(__file__).parent / "page"
_IMPORT = re.compile(r'from "\./([\w.]+)"')
_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; img-src data: blob:">
<title>vixbounds: {title}</title>
<style>{style}</style>
<script type="importmap">{imports}</script>
</head>
<body>
<header><h1>vixbounds</h1><p>{title}</p></header>
<main id="report" class="day stack"><noscript>The charts and tables need JavaScript.</noscript></main>
<script type="application/json" id="result">{result}</script>
<script>{plotly}</script>
<script type="module">
import {{ byId }} from "dom.js";
import {{ show }} from "plot.js";
import {{ {view}View }} from "{view}.js";
show(byId("report"), {view}View(JSON.parse(byId("result").textContent)));
document.querySelectorAll("details").forEach((details) => (details.open = true));
</script>
</body>
</html>
"""


class _Given(Schema):
    model: AnyModel


def _fit_report(result: CalibrationResult) -> str:
    return _document("Calibration report", "fit", result.model_dump_json())


def _price_report(result: PriceResult) -> str:
    content = {"result": result, "models": list(map(_model_record, result._models.given))}
    return _document("Price report", "prices", to_json(content, inf_nan_mode="null", fallback=repr).decode())


def _model_record(given: object) -> object:
    """A model that came without a fit has its parameters alone. A user's functions appear by their names."""
    if is_a_fit(given):
        return _record(CalibrationResult.model_validate(given))
    model = validated(_Given, {"model": given}).model
    return {"model": {"type": type(model).__name__} | dict(model)}


def risk_report(
    result: RiskResult,
    fit: CalibrationResult,
    *,
    since: CalibrationResult | None = None,
    compare: Sequence[CalibrationResult] = (),
    book: Book | None = None,
) -> str:
    """The fits and the book are those that `result` was made from, and the report records each."""
    content = {
        "result": result,
        "fit": _record(fit),
        "since": since and _record(since),
        "compare": [_record(each) for each in compare],
        "book": book and book.model_dump(mode="json", include={"sources", "rows", "warnings"}),
    }
    return _document("Risk report", "risk", to_json(content, inf_nan_mode="null").decode())


def _record(fit: CalibrationResult) -> object:
    """The chain's quotes are left out, since their licence may not let them be filed."""
    return fit.model_dump(mode="json", exclude={"quotes", "vix_quotes"})


def _document(title: str, view: str, content: str) -> str:
    return _TEMPLATE.format(
        title=title,
        view=view,
        style=(_PAGE / "style.css").read_text("utf-8"),
        imports=json.dumps({"imports": _modules(f"{view}.js")}),
        result=content.replace("<", "\\u003c"),  # so that no text can end the element
        plotly=plotly_script().read_text("utf-8"),
    )


def plotly_script() -> Path:
    package = find_spec("plotly")  # located, never imported
    assert package is not None
    return Path(str(package.origin)).parent / "package_data" / "plotly.min.js"


def _modules(name: str) -> dict[str, str]:
    """Return a script and its imports as data URLs. These have no folder, so they import by bare name."""
    source = (_PAGE / name).read_text("utf-8")
    encoded = base64.b64encode(_IMPORT.sub(r'from "\1"', source).encode()).decode()
    imported = {key: url for each in _IMPORT.findall(source) for key, url in _modules(each).items()}
    return imported | {name: f"data:text/javascript;charset=utf-8;base64,{encoded}"}


def report(result: PriceResult | CalibrationResult | RiskResult, path: str | os.PathLike[str] | None = None) -> str:
    """Return a result of `price`, `calibrate` or `risk` as one self-contained HTML page, and write it to any `path`."""
    if isinstance(result, CalibrationResult):
        page = _fit_report(result)
    elif isinstance(result, PriceResult) and result._models.given:
        page = _price_report(result)
    elif isinstance(result, RiskResult) and (fits := result._inputs.fits):
        page = risk_report(result, fits.fit, since=fits.since, compare=fits.compare, book=result._inputs.book)
    else:
        raise InvalidRequestError.at(
            "result", f"must be what `price`, `calibrate` or `risk` returned, got {shown(result)}"
        )
    if path is not None:
        Path(path).expanduser().write_bytes(page.encode())
    return page
