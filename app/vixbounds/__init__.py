"""vixbounds bounds the prices of VIX futures and options. Start with `price`, `calibrate` or `risk`."""

import importlib
from typing import TYPE_CHECKING, Any

from vixbounds.errors import InvalidRequestError, VixboundsError
from vixbounds.version import __version__ as __version__

if TYPE_CHECKING:
    from vixbounds.api.report import report
    from vixbounds.engine.dynamics import Features, Move, Step, Traits
    from vixbounds.fits.result import CalibrationResult
    from vixbounds.library.functions import calibrate, price, read_book, read_quotes, risk
    from vixbounds.market.market import Market
    from vixbounds.models.base import MarkovModel
    from vixbounds.models.general import GeneralModel
    from vixbounds.payoffs.instruments import Concave
    from vixbounds.pricing.result import PriceResult
    from vixbounds.readers.book import Book
    from vixbounds.risks.result import RiskResult

__all__ = [
    "Book",
    "CalibrationResult",
    "Concave",
    "Features",
    "GeneralModel",
    "InvalidRequestError",
    "Market",
    "MarkovModel",
    "Move",
    "PriceResult",
    "RiskResult",
    "Step",
    "Traits",
    "VixboundsError",
    "calibrate",
    "price",
    "read_book",
    "read_quotes",
    "report",
    "risk",
]

_HOMES = {
    "Book": "readers.book",
    "CalibrationResult": "fits.result",
    "Concave": "payoffs.instruments",
    "Features": "engine.dynamics",
    "GeneralModel": "models.general",
    "Market": "market.market",
    "MarkovModel": "models.base",
    "Move": "engine.dynamics",
    "PriceResult": "pricing.result",
    "RiskResult": "risks.result",
    "Step": "engine.dynamics",
    "Traits": "engine.dynamics",
    "calibrate": "library.functions",
    "price": "library.functions",
    "read_book": "library.functions",
    "read_quotes": "library.functions",
    "report": "api.report",
    "risk": "library.functions",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    """Names load on first use, so that `vixbounds --help` need not wait for NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'vixbounds' has no attribute '{name}'")
    return getattr(importlib.import_module(f"vixbounds.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # a type checker should still catch a misspelt name
    __getattr__ = _load
