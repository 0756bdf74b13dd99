"""The page's downloads: a result that it holds becomes the command's own report, or a CSV.

This runs in the reader's process, which has no web stack.
"""

from typing import Any, Literal

from pydantic import BaseModel

from vixbounds.api.report import report, result_csv
from vixbounds.errors import InvalidRequestError
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import SavedFit
from vixbounds.library.functions import keeping_models, with_book
from vixbounds.pricing.result import PriceResult
from vixbounds.readers.book import Book
from vixbounds.risks.fields import Inputs
from vixbounds.risks.request import Fits
from vixbounds.risks.result import RiskResult
from vixbounds.schema import read_json, validated


class _Export(BaseModel):
    """One of `prices`, `risk` and `fit` is the result. The rest are what it was made from."""

    format: Literal["report", "csv"]
    prices: PriceResult | None = None
    request: dict[str, Any] = {}
    risk: RiskResult | None = None
    fit: SavedFit | None = None
    since: SavedFit | None = None
    compare: tuple[SavedFit, ...] = ()
    book: Book | None = None


def exported(body: bytes, charset: str | None) -> str:
    wanted = validated(_Export, read_json(body, charset))
    result = _result(wanted)
    return report(result) if wanted.format == "report" else result_csv(result)


def _result(wanted: _Export) -> PriceResult | RiskResult | CalibrationResult:
    if wanted.prices:
        return keeping_models(wanted.prices, wanted.request)
    if not wanted.risk:
        if not wanted.fit:
            raise InvalidRequestError.at("fit", "is required, unless there are prices or a risk")
        return wanted.fit
    result = with_book(wanted.risk, wanted.book) if wanted.book else wanted.risk
    fits = Fits.model_construct(fit=wanted.fit, since=wanted.since, compare=wanted.compare) if wanted.fit else None
    result._inputs = Inputs(fits, wanted.book)
    return result
