"""The model around the leverage: the user's parameters, and for the rest values that suit the day's smiles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vixbounds.calibration.spx.period import deviation
from vixbounds.calibration.task import ResolvedCalibration
from vixbounds.errors import InvalidRequestError
from vixbounds.market.smile import Smile
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.lsv import Lsv
from vixbounds.processes.fields import MAX_VARIANCE

_LEVEL_EXPIRY = 0.25  # V starts and stays at the at-the-money variance here, so that the leverage is near 1
_OMEGA, _K1 = 3.0, 5.0
_CORRELATION = -0.7


def check_start(resolved: ResolvedCalibration) -> None:
    if resolved.holds("leverage"):
        if missing := [name for name in ("leverage", "spot") if name not in resolved.given]:
            raise InvalidRequestError.at(f"model.{missing[0]}", "is required, since fix holds the leverage")
    elif getattr(resolved.start, "jumps", None):
        raise InvalidRequestError.at("model.jumps", "a leverage cannot be fitted with jumps: leave them out")
    elif resolved.holds("drift") and getattr(resolved.start, "drift", 0.0) != 0:
        raise InvalidRequestError.at("model.drift", "must be 0, since the leverage is for the driftless index")


def chosen_values(resolved: ResolvedCalibration, smiles: Sequence[Smile]) -> dict[str, Any]:
    """The variance parameters that the user left out."""
    start, times = resolved.start, [smile.expiry for smile in smiles]
    level = min(float(np.interp(_LEVEL_EXPIRY, times, [deviation(s) ** 2 / s.expiry for s in smiles])), MAX_VARIANCE)
    if isinstance(start, Bergomi):
        values = {"forward_variance": level, "omega": _OMEGA, "k1": _K1}
        values = {name: float(f"{value:.3g}") for name, value in values.items()}
        if not (resolved.given | resolved.fixed) & {"rho1", "rho2"}:
            with_driver = start.exposures(np.zeros(1))[0] @ [[1, start.rho12], [start.rho12, 1]]
            values |= dict(zip(("rho1", "rho2"), (_CORRELATION * with_driver + 0.0).tolist(), strict=True))
    else:
        assert isinstance(start, Lsv)
        level = next((getattr(start, name) for name in ("theta", "v0") if name in resolved.given), 0.0) or level
        # Feller's limit. Far past it V idles at zero, where no leverage can move the index.
        eta = min(math.sqrt(2 * max(start.kappa, 0.1) * level), 10)
        values = {"v0": level, "kappa": start.kappa, "theta": level, "eta": eta, "rho": _CORRELATION}
        values = {name: float(f"{value:.3g}") for name, value in values.items()}
    return {name: value for name, value in values.items() if name not in resolved.given and not resolved.holds(name)}


def index_level(resolved: ResolvedCalibration, smiles: Sequence[Smile]) -> float:
    """The first forward, less its carry. The user's spot stands, unless it came with an earlier day's leverage."""
    given = getattr(resolved.start, "spot", None) if "spot" in resolved.given else None
    if given and (resolved.holds("spot") or "leverage" not in resolved.given):
        return float(given)
    first, last = smiles[0], smiles[-1]
    carry = math.log(last.forward / first.forward) / max(last.expiry - first.expiry, first.expiry)
    return float(f"{first.forward * math.exp(-carry * first.expiry):.6g}")
