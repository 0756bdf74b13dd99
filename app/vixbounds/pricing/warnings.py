"""A request gets a warning if it is valid, and probably not what was meant."""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vixbounds.models import MODELS
from vixbounds.models.base import Model
from vixbounds.payoffs.contracts import Fixing
from vixbounds.payoffs.instruments import Instrument, PiecewiseLinear, Struck
from vixbounds.pricing.request import PriceRequest
from vixbounds.processes.forward_variance import VarianceCurve
from vixbounds.processes.jumps import Jumps
from vixbounds.processes.leverage import LeverageSurface
from vixbounds.schema.output import Caveat

# The VIX has stayed between 8 and 90.
_LOW_VOL, _HIGH_VOL = 0.06, 1.0
_HIGH_RATE = 0.25
_HIGH_FLOOR = 0.5
_LARGE_JUMP = 1.0  # A jump in the log of the index.
_LONGEST_CURVE = 30.0  # years


def request_warnings(request: PriceRequest, futures: list[float]) -> list[Caveat]:
    """`futures` has the price of the future at each instrument's expiry."""
    first_level = level_warnings("instruments", zip(itertools.count(), request.instruments, futures))
    conventions = [*_rate_warnings("rate", request.rate), *_window_warnings(request.window)]
    return [*conventions, *first_level]


def level_warnings(field: str, entries: Iterable[tuple[int, Instrument, float]]) -> list[Caveat]:
    """Warn of the first strike on the wrong scale. An entry is an index in `field`, an instrument and its future."""
    warnings = (_level_warning(f"{field}.{index}", instrument, future) for index, instrument, future in entries)
    return list(itertools.islice(filter(None, warnings), 1))


def one_factor(model: Model, fixings: Iterable[Fixing]) -> list[Caveat]:
    if not (model.has_one_factor and any(fixing.is_spread for fixing in fixings)):
        return []
    fact = "This model has one factor, so its futures move as one, and a spread's volatility is too low."
    return [Caveat(code="one_factor", message=f"{fact} Compare it with bergomi, fitted to the VIX with two factors.")]


def model_warnings(model: Model) -> list[Caveat]:
    """Parameters are found by name, so a new model is covered. A user's own may mean anything by its names."""
    if type(model) not in MODELS:
        return []
    return [
        *_variance_warnings(model),
        *_jump_warnings(getattr(model, "jumps", None)),
        *_time_warnings(model),
        *_spot_warnings(model),
        *_floor_warnings(getattr(model, "vol_floor", 0.0)),
        *_rate_warnings("model.drift", getattr(model, "drift", 0.0)),
    ]


def _variance_warnings(model: Model) -> Iterator[Caveat]:
    """Variances are judged with the leverage, since some desks scale V to 1 and leave the level to L."""
    leverage, variances = _leverage_at_spot(model), _variances(model)
    vols = {name: leverage * math.sqrt(variance) for name, variance in variances.items()}
    if high := [name for name, vol in vols.items() if vol >= _HIGH_VOL]:
        given = " and ".join(f"model.{name} is {variances[name]:g}" for name in high)
        given += "" if leverage == 1 else f" and the leverage {leverage:g}"
        rule = "" if leverage == 1 else ", and a leverage is a multiplier"
        message = (
            f"{given}, which is a volatility of {max(vols.values()):.0%}. "
            f"Variances are decimals{rule}: write 0.04 for a variance of 4%, which is 20% volatility."
        )
        yield Caveat(code="variance_units", message=message)
    elif 0 < leverage < 0.5 and vols and max(vols.values()) < _LOW_VOL:
        message = (
            f"model.leverage is {leverage:g} at the spot, which leaves a volatility of {max(vols.values()):.1%}. "
            "A leverage multiplies the model's own volatility: for local volatilities, set the variance to 1."
        )
        yield Caveat(code="variance_units", message=message)


def _jump_warnings(jumps: Jumps | None) -> Iterator[Caveat]:
    for name in ("mean", "stdev"):
        if abs(size := getattr(jumps, name, 0.0)) >= _LARGE_JUMP:
            yield Caveat(code="variance_units", message=_as_percent(f"model.jumps.{name}", size))


def _window_warnings(window: float) -> Iterator[Caveat]:
    if window == 1:
        yield Caveat(code="time_units", message="window is 1, which is a year. For the VIX's 30 days, leave it out.")


def _variances(model: Model) -> dict[str, float]:
    """Return a typical value of each parameter that is a variance. `theta` is one only beside `v0`."""
    names = ("v0", "theta") if hasattr(model, "v0") else ("forward_variance", "r2")
    given = {name: getattr(model, name) for name in names if hasattr(model, name)}
    return {
        name: statistics.median(value.values if isinstance(value, VarianceCurve) else np.ravel(value).tolist())
        for name, value in given.items()
    }


def _leverage_at_spot(model: Model) -> float:
    """The median over time is taken, since a fitted surface is low over a weekend and high on an event day."""
    surface, spot = getattr(model, "leverage", None), getattr(model, "spot", None)
    if not isinstance(surface, LeverageSurface) or spot is None:
        return 1.0
    return statistics.median(float(np.interp(spot, surface.spots, row)) for row in surface.values)


def _time_warnings(model: Model) -> Iterator[Caveat]:
    """A grid in years has a time inside the first year, or else is short."""
    for name, part in model:
        times: Sequence[float] = getattr(part, "times", ())
        first = next((time for time in times if time > 0), 0)
        if len(times) > 1 and (times[-1] > _LONGEST_CURVE or (first >= 1 and first != times[-1] > 5)):
            message = (
                f"model.{name}.times run from {times[0]:g} to {times[-1]:g}, and times are years: "
                "divide days by 365, and months by 12."
            )
            yield Caveat(code="time_units", message=message)


def _spot_warnings(model: Model) -> Iterator[Caveat]:
    surface, spot = getattr(model, "leverage", None), getattr(model, "spot", None)
    if spot is None:
        return
    if isinstance(surface, LeverageSurface) and len(surface.spots) > 1:
        low, high = surface.spots[0], surface.spots[-1]
        if not low <= spot <= high:
            message = (
                f"model.spot is {spot:g}, off the grid of model.leverage.spots ({low:g} to {high:g}), where the "
                "leverage is flat. Give both in the same units: for spots that are moneyness, set spot to 1."
            )
            yield Caveat(code="spot_units", message=message)
    reference = getattr(model, "reference_spot", spot)
    is_default = "spot" not in model.model_fields_set
    if reference != spot and (is_default or not 0.5 <= spot / reference <= 2):
        message = (
            f"model.reference_spot is {reference:g} while model.spot is {'left at ' * is_default}{spot:g}, so "
            "today's leverage is not 1. Give spot in the same units, or leave reference_spot out."
        )
        yield Caveat(code="spot_units", message=message)


def _floor_warnings(floor: float) -> Iterator[Caveat]:
    if floor >= _HIGH_FLOOR:
        yield Caveat(code="variance_units", message=_as_percent("model.vol_floor", floor))


def _rate_warnings(field: str, rate: float) -> Iterator[Caveat]:
    if abs(rate) >= _HIGH_RATE:
        yield Caveat(code="rate_units", message=_as_percent(field, rate))


def _as_percent(field: str, value: float) -> str:
    return f"{field} is {value:g}, which is {value:.0%}. It is a decimal: for {value:g}% write {value / 100:g}."


def _level_warning(path: str, instrument: Instrument, future: float) -> Caveat | None:
    """A strike, or all the kinks of a payoff, may be on another scale than the future."""
    if "minus" in instrument.futures:
        return None
    if isinstance(instrument, Struck):
        field, levels = "strike is", [instrument.strike]
    elif isinstance(instrument, PiecewiseLinear):
        field, levels = "points bend at", [vix for vix, _ in instrument.points[1:-1]]
    else:
        return None
    if levels and 0 < (level := levels[-1]) < min(future / 10, 2):
        advice = f"for a VIX of {100 * level:g}% write {100 * level:g}"
        if 100 * level > 3 * future:  # The level is likelier to be a moneyness.
            advice = f"for {level:.0%} of the future write {level * future:.4g}"
    elif levels and (level := levels[0]) > max(20 * future, 500):
        advice = "a VIX of 20 is 20"
    else:
        return None
    message = f"{path}.{field} {level:g} while the future is {future:.2f}. Strikes are in VIX points"
    return Caveat(code="strike_units", message=f"{message}: {advice}.")
