"""A result becomes one HTML file, which the page's own scripts draw with no service and no network."""

import base64
import itertools
import json
import os
import posixpath
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from vixbounds.api.facts import facts
from vixbounds.errors import InvalidRequestError
from vixbounds.fits.result import CalibrationResult
from vixbounds.payoffs.shapes import pays
from vixbounds.pricing.fields import InstrumentResult
from vixbounds.pricing.request import AnyInstrument, AnyModel
from vixbounds.pricing.result import PriceResult
from vixbounds.risks.request import Fits
from vixbounds.risks.result import RiskResult
from vixbounds.schema import Schema, shown, validated
from vixbounds.schema.saved import is_a_fit

_PAGE = Path(__file__).parent / "page"
_IMPORT = re.compile(r'from "(\.[\w./]+)"')
_TITLES = {"fit": "Calibration report", "prices": "Price report", "risk": "Risk report"}
_MOST_PAYOFFS = 24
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
import {{ showReport }} from "report.js";
showReport();
</script>
</body>
</html>
"""


class _Given(Schema):
    model: AnyModel


class _Priced(Schema):
    one: AnyInstrument


def _price_content(result: PriceResult) -> dict[str, object]:
    """A chain's calls and puts need no picture each, so of many instruments only the structures have one."""
    is_a_chain = len(result.results) > _MOST_PAYOFFS
    drawn = (
        (place, each)
        for place, each in enumerate(result.results)
        if each.type != "concave" and not (is_a_chain and each.type in ("future", "call", "put") and not each.future)
    )
    payoffs = [{"place": place, **_payoff(each)} for place, each in itertools.islice(drawn, _MOST_PAYOFFS)]
    return {"result": result, "models": list(map(_model_record, result._models.given)), "payoffs": payoffs}


def _payoff(entry: InstrumentResult) -> dict[str, list[float]]:
    """Return what an instrument pays at levels around its corners, and on both sides of each."""
    terms = entry.model_dump(include={"type", "expiry", "future", "minus", "strike", "exponent", "points"})
    corners = [level for level, _ in entry.points] if entry.points else [20 if entry.strike is None else entry.strike]
    low, high = (
        (max(corners[0] - 10, 0), corners[-1] + 10) if entry.minus is None else (corners[0] - 3, corners[-1] + 3)
    )
    levels = np.union1d(np.linspace(low, high, 41), np.add.outer(corners, [-1e-9, 0]).clip(low))
    return {"levels": levels.tolist(), "pays": pays(validated(_Priced, {"one": terms}).one.payoff(), levels).tolist()}


def _model_record(given: object) -> object:
    """A model that came without a fit has its parameters alone. A user's functions appear by their names."""
    if is_a_fit(given):
        return _record(CalibrationResult.model_validate(given))
    model = validated(_Given, {"model": given}).model
    return {"model": {"type": type(model).__name__} | dict(model)}


def _risk_content(result: RiskResult, fits: Fits) -> dict[str, object]:
    book = result._inputs.book
    return {
        "result": result,
        "fit": _record(fits.fit),
        "since": fits.since and _record(fits.since),
        "compare": [_record(each) for each in fits.compare],
        "book": book and book.model_dump(mode="json", include={"sources", "rows"}),
    }


def _record(fit: CalibrationResult) -> object:
    """The chain's quotes are left out, since their licence may not let them be filed."""
    return fit.model_dump(mode="json", exclude={"quotes", "vix_quotes"})


def result_csv(result: PriceResult | CalibrationResult | RiskResult) -> str:
    """Return what the button to download a CSV gives. A book's has its total, its hedge and its scenarios too."""
    return result._sheet() if isinstance(result, RiskResult) else result.to_csv()


def _document(kind: str, content: object, csv: str) -> str:
    data = to_json({"kind": kind, "content": content, "csv": csv, "facts": facts()}, inf_nan_mode="null", fallback=repr)
    return _TEMPLATE.format(
        title=_TITLES[kind],
        style=(_PAGE / "style.css").read_text("utf-8"),
        imports=json.dumps({"imports": _modules("report.js")}),
        result=data.decode().replace("<", "\\u003c"),  # so that no text can end the element
        plotly=plotly_script().read_text("utf-8"),
    )


def plotly_script() -> Path:
    package = find_spec("plotly")  # located, never imported
    assert package is not None
    return Path(str(package.origin)).parent / "package_data" / "plotly.min.js"


def _modules(first: str) -> dict[str, str]:
    """Return a script and all that it imports as data URLs. These have no folder, so they import by whole path."""
    modules: dict[str, str] = {}
    waiting = [first]
    while waiting:
        if (name := waiting.pop()) not in modules:
            source = (_PAGE / name).read_text("utf-8")
            for relative in set(_IMPORT.findall(source)):
                waiting.append(whole := posixpath.normpath(posixpath.join(posixpath.dirname(name), relative)))
                source = source.replace(f'from "{relative}"', f'from "{whole}"')
            modules[name] = f"data:text/javascript;charset=utf-8;base64,{base64.b64encode(source.encode()).decode()}"
    return modules


def report(result: PriceResult | CalibrationResult | RiskResult, path: str | os.PathLike[str] | None = None) -> str:
    """Return a result of `price`, `calibrate` or `risk` as one self-contained HTML page, and write it to any `path`."""
    if isinstance(result, CalibrationResult):
        page = _document("fit", result, result_csv(result))
    elif isinstance(result, PriceResult) and result._models.given:
        page = _document("prices", _price_content(result), result_csv(result))
    elif isinstance(result, RiskResult) and (fits := result._inputs.fits):
        page = _document("risk", _risk_content(result, fits), result_csv(result))
    else:
        raise InvalidRequestError.at(
            "result", f"must be what `price`, `calibrate` or `risk` returned, got {shown(result)}"
        )
    if path is not None:
        Path(path).expanduser().write_bytes(page.encode())
    return page
