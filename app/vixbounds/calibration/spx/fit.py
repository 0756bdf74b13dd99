"""`lsv` or `bergomi` fitted to the SPX: a local volatility, and then the leverage that reproduces it."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vixbounds.calibration.spx.leverage import fit_leverage
from vixbounds.calibration.spx.local_vol import LocalVol, fit_periods
from vixbounds.calibration.spx.mismatch import find_mismatch
from vixbounds.calibration.spx.period import Period
from vixbounds.calibration.spx.start import chosen_values, index_level
from vixbounds.calibration.spx.surface import row_times, surface_through
from vixbounds.calibration.task import Fitted, ResolvedCalibration, Tracker
from vixbounds.market.smile import Smile
from vixbounds.market.strip import WINDOW
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Resources
from vixbounds.processes.leverage import LeverageSurface
from vixbounds.processes.model import GridModel, Model

_EVALUATIONS = 60  # for each period; most need about ten
_FAR_DELTA = 0.05


def fit_spx(resolved: ResolvedCalibration, resources: Resources, report: Tracker) -> Fitted:
    if resolved.holds("leverage"):
        return Fitted(resolved.start)
    smiles = [smile for expiry in resolved.fitted("SPX") if (smile := expiry.smile()).strike.size]
    periods = fit_periods(smiles, resolved.request.max_iterations or _EVALUATIONS, resources, _part(report, 0, 0.4))
    last_vix = max((expiry.expiry for expiry in resolved.market.expiries_of("VIX")), default=0.0)
    local = LocalVol.of(periods).extended(max(smiles[-1].expiry, last_vix) + WINDOW)

    chosen = chosen_values(resolved, smiles)
    driftless = {"drift": 0.0} if "drift" in resolved.given else {}
    values = dict(resolved.start) | chosen | driftless | {"spot": index_level(resolved, smiles)}
    model = _levered(type(resolved.start), values, local, resources, _part(report, 0.4, 1))
    fitted = [prices for period in periods for prices in period.fitted]
    return Fitted(
        model,
        converged=all(period.converged for period in periods),
        notices=[*_notices(resolved, periods, chosen), *_extrapolations(smiles, last_vix)],
        iterations=len(periods),
        review=functools.partial(find_mismatch, model, fitted),
    )


def _levered(
    kind: type[Model], values: dict[str, Any], local: LocalVol, resources: Resources, report: Tracker
) -> Model:
    bare = kind.model_validate(values | {"leverage": LeverageSurface(times=(0,), spots=(1,), values=((1,),))})
    diffusion = bare.diffusion() if isinstance(bare, GridModel) else None
    assert diffusion is not None, "jumps are refused before the fit"
    stretches = row_times(local.ends.tolist(), diffusion.breaks)
    stops = sorted({time for stretch in stretches for time in stretch.tolist() if time >= stretches[0][-1]})
    steps = fit_leverage(diffusion, local, stops, resources, report)
    return kind.model_validate(values | {"leverage": surface_through(steps, stretches, values["spot"] * local.spots)})


def _part(report: Tracker, start: float, end: float) -> Tracker:
    return lambda fraction, stage, error=None: report(start + fraction * (end - start), stage, error)


def _notices(resolved: ResolvedCalibration, periods: Sequence[Period], chosen: Mapping[str, float]) -> Iterator[Notice]:
    if unsettled := [period.end for period in periods if not period.converged]:
        cause = f"The local volatility was still improving when max_iterations ran out, in {len(unsettled)} periods"
        yield Notice("not_converged", f"{cause}, the first of which ends at {unsettled[0]:.4g} years. Raise it.")
    if chosen:
        listed = ", ".join(f"{name} {value:g}" for name, value in chosen.items())
        message = (
            f"These were chosen and not fitted: {listed}. The leverage makes up for any such values on the SPX, "
            "but the VIX depends on them: give your own in model."
        )
        yield Notice("chosen_parameters", message)
    if drift := getattr(resolved.start, "drift", 0.0):
        yield Notice("drift_removed", f"model.drift is now 0, not {drift:g}: the leverage is for the driftless index.")


def _extrapolations(smiles: Sequence[Smile], last_vix: float) -> Iterator[Notice]:
    """Where the VIX will rest on assumptions and not on quotes."""
    if np.median([smile.delta(smile.vol(smile.mid))[0] for smile in smiles]) < 1 - _FAR_DELTA:
        message = (
            f"At most expiries the SPX puts stop short of {_FAR_DELTA:.0%} delta. Beyond them the local volatility is "
            "flat, which probably understates the VIX: download all the strikes."
        )
        yield Notice("extrapolated", message)
    if last_vix and last_vix + WINDOW > smiles[-1].expiry + 1 / 365:
        message = (
            f"The fitted SPX quotes end at {smiles[-1].expiry:.3g} years and the last VIX window at "
            f"{last_vix + WINDOW:.3g}. In between, the local volatility stays at its recent average."
        )
        yield Notice("extrapolated", message)
