"""Where the leverage failed to reproduce the local volatility, judged on the fresh prices, and what to change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.summary import central
from vixbounds.calibration.task import Prices
from vixbounds.engine.dynamics import Array
from vixbounds.market.market import Expiry
from vixbounds.methods.outcome import Notice
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.lsv import Lsv
from vixbounds.processes.leverage import MAX_LEVERAGE
from vixbounds.processes.model import Model

_TOLERANCE = 0.002  # of volatility, as a root mean square over one expiry


class _Miss(NamedTuple):
    expiry: Expiry
    strikes: Array
    errors: Array
    vols: Array


def find_mismatch(model: Model, wanted: Sequence[Array], fresh: Sequence[tuple[Expiry, Prices]]) -> list[Notice]:
    """`wanted` has the local volatility's prices for the first of the `fresh` expiries, which are the fitted ones."""
    misses = [_miss(expiry, prices.price, target) for target, (expiry, prices) in zip(wanted, fresh, strict=False)]
    misses = [miss for miss in misses if np.square(miss.errors).sum() > _TOLERANCE**2 * len(miss.errors)]
    if not misses:
        return []
    worst = max(misses, key=lambda miss: np.abs(miss.errors).max())
    at = np.abs(worst.errors).argmax()
    strikes = np.concatenate([miss.strikes[np.abs(miss.errors) > _TOLERANCE] for miss in misses])
    advice = ", or ".join(_advice(model, np.concatenate([miss.vols for miss in misses])))
    when = " to ".join(dict.fromkeys(_name(miss.expiry) for miss in (misses[0], misses[-1])))
    message = (
        f"No leverage was found that matches the smile for these parameters, at {len(misses)} of the {len(wanted)} "
        f"expiries ({when}) and strikes from {strikes.min():g} "
        f"to {strikes.max():g}. The worst is {100 * worst.errors[at]:+.2f} volatility points, at {worst.strikes[at]:g} "
        f"for {_name(worst.expiry)}. To mend it, {advice}."
    )
    return [Notice("leverage_mismatch", message)]


def _miss(expiry: Expiry, prices: Array, wanted: Array) -> _Miss:
    smile = expiry.smile()
    vols, targets = smile.vol(np.array([prices, wanted]))
    kept = central(smile, targets)
    return _Miss(expiry, smile.strike[kept], (vols - targets)[kept], targets[kept])


def _name(expiry: Expiry) -> str:
    return expiry.date.isoformat() if expiry.date else f"{expiry.expiry:.3g} years"


def _advice(model: Model, vols: Array) -> list[str]:
    """A local volatility ranges from about half the lowest of the implied `vols` to twice the highest."""
    assert isinstance(model, Lsv | Bergomi)
    if model.vol_floor > vols.min() / 2:
        return [f"lower vol_floor from {model.vol_floor:g}"]
    if model.vol_cap < 2 * vols.max():
        return [f"raise vol_cap from {model.vol_cap:g}"]
    if model.leverage and np.median(model.leverage.values) >= MAX_LEVERAGE:
        level = "forward_variance" if isinstance(model, Bergomi) else "v0 and theta"
        return [f"raise {level}, since the leverage is at its limit of {MAX_LEVERAGE}"]
    if isinstance(model, Bergomi):
        mixture = " and the mixture's volatilities" if model.mixture else ""
        return [f"lower omega from {model.omega:g}{mixture}", "bring rho1 and rho2 nearer to 0"]
    return [f"lower eta from {model.eta:g}", "raise theta", f"bring rho nearer to 0 from {model.rho:g}"]
