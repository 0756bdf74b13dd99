"""All that calibration knows of each model is in one record, so a new model needs only a new entry in `RECORDS`."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from vixbounds.calibration.lsv_ou.fit import fit_both
from vixbounds.calibration.lsv_ou.vix import fit_vix
from vixbounds.calibration.quintic.fit import fit_quintic
from vixbounds.calibration.request import Fitted, ResolvedCalibration
from vixbounds.calibration.spx.fit import VarianceAdvice, check_leverage_is_given, fit_spx
from vixbounds.calibration.vix.fit import fit_bergomi, fit_parametric
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.fits.fields import FittedQuotes
from vixbounds.models.base import Model
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.lsv import Lsv
from vixbounds.models.lsv_ou import FactorSurface, LsvOu
from vixbounds.processes.leverage import LeverageSurface

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Record(Generic[M]):
    fits: Mapping[FittedQuotes, Callable[[M, ResolvedCalibration, Resources], Fitted]]
    """The fit to each set of quotes. The first is the default, unless the model can fit both markets."""
    typical: Mapping[str, Any]
    """A fit starts from these where the user gives none. A group, such as `jumps`, is filled in only if it is begun."""
    check: Callable[[M, ResolvedCalibration], None] | None = None
    """A refusal, before any work, of a start that the fit cannot use."""
    dynamics: Mapping[str, float] = field(default_factory=dict)
    """How futures have moved in history. A fit to the VIX takes these together, if the user gives none of them."""

    def typical_for(self, fit: FittedQuotes, given: Collection[str]) -> Mapping[str, Any]:
        is_historical = fit == "vix" and self.dynamics.keys().isdisjoint(given)
        return {**self.typical, **self.dynamics} if is_historical else self.typical


_HESTON = {"v0": 0.04, "kappa": 3.0, "theta": 0.05, "eta": 0.8, "rho": -0.7}
_PRICE_JUMPS = {"intensity": 1.0, "mean": -0.05, "stdev": 0.05}
_JUMPS = _PRICE_JUMPS | {"variance_mean": 0.05, "coupling": -0.4}
_LEVELS = np.linspace(-4, 5, 37)
_FACTOR = FactorSurface(times=(0,), levels=_LEVELS.tolist(), values=[(0.15 * np.exp(0.35 * _LEVELS)).round(5).tolist()])
_CORRELATION = -0.7  # of the index with its variance, under a fitted leverage


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.3g}") for name, value in values.items()}


def _check_lsv(start: Lsv, resolved: ResolvedCalibration) -> None:
    if resolved.holds("leverage"):
        check_leverage_is_given(resolved)
    elif start.jumps:
        raise InvalidRequestError.at("model.jumps", "a leverage cannot be fitted with jumps: leave them out")
    elif resolved.holds("drift") and start.drift != 0:
        raise InvalidRequestError.at("model.drift", "must be 0, since the leverage is for the driftless index")


def _choose_lsv(start: Lsv, resolved: ResolvedCalibration, level: float) -> dict[str, float]:
    given = start.theta if "theta" in resolved.given else start.v0 if "v0" in resolved.given else 0.0
    level = given or level
    # This is Feller's limit. Far past it V idles at zero, where no leverage can move the index.
    eta = min(math.sqrt(2 * max(start.kappa, 0.1) * level), 10)
    return _rounded({"v0": level, "kappa": start.kappa, "theta": level, "eta": eta, "rho": _CORRELATION})


def _calm_lsv(model: Lsv) -> list[str]:
    return [f"lower eta from {model.eta:g}", "raise theta", f"bring rho nearer to 0 from {model.rho:g}"]


def _check_lsv_ou(start: LsvOu, resolved: ResolvedCalibration) -> None:
    if resolved.holds("leverage") and resolved.fit != "vix":
        check_leverage_is_given(resolved)
    elif resolved.holds("leverage") and start.leverage is not None:
        raise InvalidRequestError.at("fix", "a fit to the VIX alone has no leverage to hold: set fit to both")


def _choose_lsv_ou(start: LsvOu, resolved: ResolvedCalibration, level: float) -> dict[str, float]:
    return {"kappa": start.kappa, "rho": _CORRELATION}


def _calm_lsv_ou(model: LsvOu) -> list[str]:
    return ["give a factor that is less steep", f"bring rho nearer to 0 from {model.rho:g}"]


def _check_bergomi(start: Bergomi, resolved: ResolvedCalibration) -> None:
    if resolved.fit == "vix" and start.leverage is not None:
        raise InvalidRequestError.at("model.leverage", "is fitted to the SPX: set fit to spx, or leave leverage out")
    if resolved.fit == "spx" and resolved.holds("leverage"):
        check_leverage_is_given(resolved)


def _choose_bergomi(start: Bergomi, resolved: ResolvedCalibration, level: float) -> dict[str, float]:
    values = _rounded({"forward_variance": level, "omega": 3.0, "k1": 5.0})
    if (resolved.given | resolved.fixed) & {"rho1", "rho2"}:
        return values
    with_driver = start.exposures(np.zeros(1))[0] @ [[1, start.rho12], [start.rho12, 1]]
    rho1, rho2 = (_CORRELATION * with_driver + 0.0).tolist()  # adding zero turns −0 into 0
    return values | {"rho1": rho1, "rho2": rho2}


def _calm_bergomi(model: Bergomi) -> list[str]:
    mixture = " and the mixture's volatilities" if model.mixture else ""
    return [f"lower omega from {model.omega:g}{mixture}", "bring rho1 and rho2 nearer to 0"]


RECORDS: dict[str, Record[Any]] = {
    "lsv_ou": Record(
        fits={
            "both": fit_both,
            "vix": fit_vix,
            "spx": functools.partial(fit_spx, VarianceAdvice(_choose_lsv_ou, "factor", _calm_lsv_ou)),
        },
        typical={"kappa": 10.0, "factor": _FACTOR},
        check=_check_lsv_ou,
    ),
    "bergomi": Record(
        fits={
            "vix": fit_bergomi,
            "spx": functools.partial(fit_spx, VarianceAdvice(_choose_bergomi, "forward_variance", _calm_bergomi)),
        },
        typical={
            "forward_variance": 0.04,
            "omega": 3.0,
            "k1": 3.0,
            "k2": 0.3,
            "theta": 0.0,
            "rho12": 0.0,
            "mixture": {"omega": 10.0, "weight": 0.1},
        },
        check=_check_bergomi,
        dynamics={"omega": 2.5, "k1": 7.8, "k2": 1.0, "theta": 0.35, "rho12": 0.47},
    ),
    "heston": Record(fits={"vix": fit_parametric}, typical=_HESTON | {"jumps": _JUMPS}),
    "cev_heston": Record(fits={"vix": fit_parametric}, typical=_HESTON | {"alpha": 0.8, "jumps": _JUMPS}),
    "three_halves": Record(
        fits={"vix": fit_parametric},
        typical={"v0": 0.04, "kappa": 40.0, "theta": 0.06, "eta": 10.0, "rho": -0.7, "jumps": _PRICE_JUMPS},
    ),
    "rough_bergomi": Record(
        fits={"vix": fit_parametric},
        typical={"forward_variance": 0.04, "hurst": 0.1, "eta": 1.9, "rho": -0.7},
    ),
    "lsv": Record(
        fits={"spx": functools.partial(fit_spx, VarianceAdvice(_choose_lsv, "v0 and theta", _calm_lsv))},
        typical=_HESTON | {"spot": 100.0, "leverage": LeverageSurface(times=(0,), spots=(100,), values=((1,),))},
        check=_check_lsv,
    ),
    "quintic_ou": Record(
        fits={"both": fit_quintic, "spx": fit_quintic, "vix": fit_quintic},
        typical={
            "forward_variance": 0.04,
            "lambda_x": 30.0,
            "lambda_y": 1.5,
            "theta": 0.8,
            "alpha": (1.0, 4.0, 0.0, 10.0, 0.0, 300.0),
            "rho": -0.9,
        },
    ),
}
