"""What a long-lived worker does before its first request."""

import importlib

from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.computations import pricing
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings


def warm_up() -> None:
    """Pay for imports and tables now, and not in someone's request."""
    importlib.import_module("vixbounds.calibration.calibrate")
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.04, "eta": 0.1, "rho": 0}
    for model in (heston | {"type": "heston"}, heston | {"type": "cev_heston", "alpha": 1}):
        request = {
            "model": model,
            "instruments": [{"type": "call", "expiry": 0.1, "strike": 20}],
            "method": {"type": "adaptive", "tolerance": 1},
        }
        pricing(request, Settings.model_construct().limits)(Inline(), CoefficientCache(0), None)
