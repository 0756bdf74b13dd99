"""From a valid request to a task in years and payoffs, within the limits."""

import hashlib
import math
from dataclasses import dataclass
from typing import NamedTuple

from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.dates import Resolved
from vixbounds.market.dates import resolve as resolve_expiry
from vixbounds.methods.bumps import Stencil, parameter_name, stencil
from vixbounds.methods.task import Maturity, Task
from vixbounds.models import MODELS
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Cap, Future, Instrument, Put
from vixbounds.pricing.request import PriceRequest
from vixbounds.processes.user_code import guarded

_MAX_KINKS = 4000


class Limits(NamedTuple):
    """Each is raised by the environment variable VIXBOUNDS_ + its name."""

    max_instruments: int
    max_expiries: int
    max_expiry: float
    max_work: float


class Position(NamedTuple):
    instrument: Instrument
    expiry: Resolved
    discount: float


@dataclass(frozen=True)
class ResolvedRequest:
    """A request that is ready to run."""

    request: PriceRequest
    positions: tuple[Position, ...]
    task: Task


def resolve(request: PriceRequest, limits: Limits) -> ResolvedRequest:
    """Everything that can be refused is refused here, before any simulation."""
    within(limits, "max_instruments", len(request.instruments), "instruments", "instruments", "split the request")
    positions = tuple(_position(request, i, limits) for i in range(len(request.instruments)))
    expiries = sorted({position.expiry.years for position in positions})
    within(limits, "max_expiries", len(expiries), "instruments", "different expiries", "split the request")
    maturities = tuple(_maturity(expiry, [p for p in positions if p.expiry.years == expiry]) for expiry in expiries)
    lines = [payoff for maturity in maturities for payoff in maturity.payoffs if isinstance(payoff, shapes.Polyline)]
    if sum(len(line.kinks) - 1 for line in lines if line.kinks) > _MAX_KINKS:
        raise InvalidRequestError.at("instruments", f"the payoffs have over {_MAX_KINKS} kinks: split the request")
    model = request.model
    fingerprint = hashlib.sha256(model.model_dump_json().encode()).hexdigest() if type(model) in MODELS else None
    stencils = _stencils(request)
    task = Task(guarded(model), maturities, request.window, request.confidence, request.seed, stencils, fingerprint)
    within(limits, "max_work", request.method.work(task), "method", "path steps", "ask for fewer paths or steps")
    return ResolvedRequest(request, positions, task)


def within(limits: Limits, name: str, amount: float, field: str, unit: str, fix: str) -> None:
    if amount > (limit := getattr(limits, name)):
        message = f"{amount:.6g} {unit} is over the limit of {limit:.6g}: {fix}, or raise VIXBOUNDS_{name.upper()}"
        raise InvalidRequestError.at(field, message)


def _position(request: PriceRequest, index: int, limits: Limits) -> Position:
    instrument, field = request.instruments[index], f"instruments.{index}.expiry"
    if isinstance(instrument.expiry, str) and request.valuation_date is None:
        message = f"is required, because {field} is '{instrument.expiry}': add it as \"2027-01-15\""
        raise InvalidRequestError.at("valuation_date", message)
    try:
        expiry = resolve_expiry(instrument.expiry, request.valuation_date)
    except ValueError as error:
        raise InvalidRequestError.at(field, str(error)) from None
    fix = 'a number is read as years, so write 30 days as "30d", 3 months as "3M" and a date as "2027-03-17"'
    within(limits, "max_expiry", expiry.years, field, "years", "choose an earlier one" if expiry.date else fix)
    return Position(
        instrument, expiry, 1.0 if isinstance(instrument, Future) else math.exp(-request.rate * expiry.years)
    )


def _maturity(expiry: float, positions: list[Position]) -> Maturity:
    """The future and both options at each strike are always priced: parity and implied volatility need them."""
    leeway: dict[shapes.Payoff, float] = {shapes.FUTURE: math.inf}
    for instrument, _, discount in positions:
        payoff = instrument.payoff()
        leeway[payoff] = min(leeway.get(payoff, 1.0), 1 / discount, 1.0)
        if isinstance(instrument, Call | Put | Cap):
            leeway.setdefault(shapes.call(instrument.strike), math.inf)
            leeway.setdefault(shapes.put(instrument.strike), math.inf)
    return Maturity(expiry, tuple(leeway), tuple(leeway.values()))


def _stencils(request: PriceRequest) -> dict[str, Stencil]:
    stencils: dict[str, Stencil] = {}
    faults = []
    for index, name in enumerate(map(parameter_name, request.sensitivities or ())):
        try:
            stencils[name] = [bump._replace(model=guarded(bump.model)) for bump in stencil(request.model, name)]
        except ValueError as error:
            faults.append(FieldError(f"sensitivities.{index}", str(error)))
    if faults:
        raise InvalidRequestError(faults)
    return stencils
