"""A model is fitted to the SPX by finding a local volatility, and then the leverage that reproduces it."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.request import Fitted, Prices, ResolvedCalibration
from vixbounds.calibration.spx.leverage import fit_leverage, row_times, surface_through
from vixbounds.calibration.spx.local_vol import LocalVol, Period, deviation, fit_periods
from vixbounds.calibration.summary import central
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import WINDOW
from vixbounds.market.quotes import Expiry, Smile
from vixbounds.models.base import diffusion_of
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.lsv import Lsv
from vixbounds.models.lsv_ou import LsvOu
from vixbounds.processes.leverage import MAX_LEVERAGE, LeverageSurface
from vixbounds.schema.fields import MAX_VARIANCE
from vixbounds.schema.output import Caveat

_BUDGET = 60  # steps for each period; most need about ten
_FAR_DELTA = 0.05

_LEVEL_EXPIRY = 0.25  # V starts and stays at the at-the-money variance here, so that the leverage is near 1

_TOLERANCE = 0.002  # of volatility, as a root mean square over one expiry
_LEAST_CROSSING = 5e-4  # of volatility: interpolation between strikes can make up a smaller one

M = TypeVar("M", Lsv, Bergomi, LsvOu)


@dataclass(frozen=True)
class VarianceAdvice(Generic[M]):
    """The SPX does not determine the variance beneath a leverage, so each model says how its own is to be set."""

    choose: Callable[[M, ResolvedCalibration, float], dict[str, float]]
    """A function that gives parameters to suit an at-the-money variance."""
    level: str
    """The names of the parameters that set the level of the variance."""
    calm: Callable[[M], list[str]]
    """A function that lists the changes that would bring a smile within the leverage's reach."""


def check_leverage_is_given(resolved: ResolvedCalibration) -> None:
    if missing := [name for name in ("leverage", "spot") if name not in resolved.given]:
        raise InvalidRequestError.at(f"model.{missing[0]}", "is required, since fix holds the leverage")


def fit_spx(advice: VarianceAdvice[M], start: M, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    if resolved.holds("leverage"):
        return Fitted(start)
    smiles = resolved.fitted_smiles()
    budget = resolved.request.max_iterations or _BUDGET
    periods = fit_periods(smiles, budget, replace(resources, report=resources.report.part(0, 0.4)))
    last_vix = max((expiry.expiry for expiry in resolved.market.expiries_of("VIX")), default=0.0)
    local = LocalVol.of(periods).extended(max(smiles[-1].expiry, last_vix) + WINDOW)

    suited = advice.choose(start, resolved, _variance_level(smiles))
    chosen = {name: value for name, value in suited.items() if name not in resolved.given and not resolved.holds(name)}
    driftless = {"drift": 0.0} if "drift" in resolved.given else {}
    values = dict(start) | chosen | driftless | {"spot": index_level(start.spot, resolved, smiles)}
    model = _levered(type(start), values, local, replace(resources, report=resources.report.part(0.4, 1)))
    fitted = [prices for period in periods for prices in period.fitted]
    warnings = list(_warnings(resolved, periods, chosen)) + list(extrapolations(smiles, last_vix))
    warnings += calendar_crossings(resolved.fitted("SPX"))
    return Fitted(
        model,
        converged=all(period.converged for period in periods),
        warnings=warnings,
        iterations=sum(period.steps for period in periods),
        review=functools.partial(_find_mismatch, functools.partial(_remedies, advice, model), fitted),
    )


def _levered(kind: type[M], values: dict[str, Any], local: LocalVol, resources: Resources) -> M:
    bare = kind.model_validate(values | {"leverage": LeverageSurface(times=(0,), spots=(1,), values=((1,),))})
    diffusion = diffusion_of(bare)
    stretches = row_times(local.ends.tolist(), diffusion.breaks)
    stops = sorted({time for stretch in stretches for time in stretch.tolist() if time >= stretches[0][-1]})
    steps = fit_leverage(diffusion, local, stops, resources, resources.report)
    return kind.model_validate(values | {"leverage": surface_through(steps, stretches, values["spot"] * local.spots)})


def _warnings(
    resolved: ResolvedCalibration, periods: Sequence[Period], chosen: Mapping[str, float]
) -> Iterator[Caveat]:
    if unsettled := [period.end for period in periods if not period.converged]:
        cause = f"The local volatility was still improving when max_iterations ran out, in {len(unsettled)} periods"
        yield Caveat(
            code="not_converged", message=f"{cause}, the first of which ends at {unsettled[0]:.4g} years. Raise it."
        )
    if chosen:
        listed = ", ".join(f"{name} {value:g}" for name, value in chosen.items())
        message = (
            f"These were chosen and not fitted: {listed}. The leverage makes up for any such values on the SPX, "
            "but the VIX depends on them: give your own in model."
        )
        yield Caveat(code="chosen_parameters", message=message)
    if drift := dict(resolved.start).get("drift"):
        yield Caveat(
            code="drift_removed",
            message=f"model.drift is now 0, not {drift:g}: the leverage is for the driftless index.",
        )


def extrapolations(smiles: Sequence[Smile], last_vix: float) -> Iterator[Caveat]:
    """Warn where the VIX will rest on assumptions and not on quotes."""
    if np.median([smile.delta(smile.vol(smile.mid))[0] for smile in smiles]) < 1 - _FAR_DELTA:
        message = (
            f"At most expiries the SPX puts stop short of {_FAR_DELTA:.0%} delta. Beyond them the leverage is "
            "extrapolated, which probably understates the VIX: download all the strikes."
        )
        yield Caveat(code="extrapolated", message=message)
    if last_vix and last_vix + WINDOW > smiles[-1].expiry + 1 / 365:
        message = (
            f"The fitted SPX quotes end at {smiles[-1].expiry:.3g} years and the last VIX window at "
            f"{last_vix + WINDOW:.3g}. In between, the leverage is extrapolated."
        )
        yield Caveat(code="extrapolated", message=message)


def calendar_crossings(expiries: Sequence[Expiry]) -> list[Caveat]:
    """At one moneyness, total variance can only grow with time, so no model fits an ask under an earlier bid."""
    smiles = [(expiry, smile) for expiry in expiries if (smile := expiry.smile()).strike.size]
    depths = [(_crossing(near, far), first, second) for (first, near), (second, far) in itertools.pairwise(smiles)]
    crossings = [each for each in depths if each[0] > _LEAST_CROSSING]
    if not crossings:
        return []
    depth, first, second = max(crossings, key=lambda each: each[0])
    others = f", and {len(crossings) - 1} more pairs of expiries cross by less" if len(crossings) > 1 else ""
    message = (
        f"The SPX options of {_name(second)} are offered under the bids of {_name(first)}, by up to {100 * depth:.2f} "
        f"volatility points{others}. The model has almost no variance between them, which lowers any VIX future whose "
        "30 days include that time. Check those quotes and their forwards, or leave one expiry out."
    )
    return [Caveat(code="calendar_arbitrage", message=message)]


def _crossing(near: Smile, far: Smile) -> float:
    """Return how far the later asks would have to rise, in volatility, from 2% to 98% delta."""
    least = np.interp(far.strike / far.forward, near.strike / near.forward, near.vol(near.bid), left=0, right=0)
    asks = far.vol(far.ask)
    return float((least * math.sqrt(near.expiry / far.expiry) - asks)[central(far, asks)].max(initial=0))


def _variance_level(smiles: Sequence[Smile]) -> float:
    variances = [deviation(smile) ** 2 / smile.expiry for smile in smiles]
    return min(float(np.interp(_LEVEL_EXPIRY, [smile.expiry for smile in smiles], variances)), MAX_VARIANCE)


def index_level(spot: float | None, resolved: ResolvedCalibration, smiles: Sequence[Smile]) -> float:
    """Return the first forward, less its carry. The user's spot stands, unless it came with an earlier leverage."""
    if spot and "spot" in resolved.given and (resolved.holds("spot") or "leverage" not in resolved.given):
        return spot
    first, last = smiles[0], smiles[-1]
    carry = math.log(last.forward / first.forward) / max(last.expiry - first.expiry, first.expiry)
    return float(f"{first.forward * math.exp(-carry * first.expiry):.6g}")


class _Miss(NamedTuple):
    expiry: Expiry
    strikes: Array
    errors: Array
    vols: Array


def _find_mismatch(
    remedies: Callable[[Array], list[str]], wanted: Sequence[Array], fresh: Sequence[tuple[Expiry, Prices]]
) -> list[Caveat]:
    """`wanted` has the local volatility's prices for the first of the `fresh` expiries, which are the fitted ones."""
    misses = [_miss(expiry, prices.price, target) for target, (expiry, prices) in zip(wanted, fresh, strict=False)]
    misses = [miss for miss in misses if np.square(miss.errors).sum() > _TOLERANCE**2 * len(miss.errors)]
    if not misses:
        return []
    worst = max(misses, key=lambda miss: np.abs(miss.errors).max())
    at = np.abs(worst.errors).argmax()
    strikes = np.concatenate([miss.strikes[np.abs(miss.errors) > _TOLERANCE] for miss in misses])
    advice = ", or ".join(remedies(np.concatenate([miss.vols for miss in misses])))
    when = " to ".join(dict.fromkeys(_name(miss.expiry) for miss in (misses[0], misses[-1])))
    message = (
        f"No leverage was found that matches the smile for these parameters, at {len(misses)} of the {len(wanted)} "
        f"expiries ({when}) and strikes from {strikes.min():g} "
        f"to {strikes.max():g}. The worst is {100 * worst.errors[at]:+.2f} volatility points, at {worst.strikes[at]:g} "
        f"for {_name(worst.expiry)}. To mend it, {advice}."
    )
    return [Caveat(code="leverage_mismatch", message=message)]


def _miss(expiry: Expiry, prices: Array, wanted: Array) -> _Miss:
    smile = expiry.smile()
    vols, targets = smile.vol(np.array([prices, wanted]))
    kept = central(smile, targets)
    return _Miss(expiry, smile.strike[kept], (vols - targets)[kept], targets[kept])


def _name(expiry: Expiry) -> str:
    return expiry.date.isoformat() if expiry.date else f"{expiry.expiry:.3g} years"


def _remedies(advice: VarianceAdvice[M], model: M, vols: Array) -> list[str]:
    """A local volatility ranges from about half the lowest of the implied `vols` to twice the highest."""
    if model.vol_floor > vols.min() / 2:
        return [f"lower vol_floor from {model.vol_floor:g}"]
    if model.vol_cap < 2 * vols.max():
        return [f"raise vol_cap from {model.vol_cap:g}"]
    if model.leverage and np.median(model.leverage.values) >= MAX_LEVERAGE:
        return [f"raise {advice.level}, since the leverage is at its limit of {MAX_LEVERAGE}"]
    return advice.calm(model)
