"""A request is read here, checked against the limits, and resolved into a task in years and payoffs."""

import hashlib
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.calendar import WINDOW
from vixbounds.market.dates import Moment, Resolved
from vixbounds.market.dates import resolve as resolve_expiry
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.bumps import Stencil, parameter_name, stencil
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Maturity, Method, Task
from vixbounds.models import MODELS
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import INSTRUMENTS, Call, Cap, Future, Instrument, Put, with_symbol_read
from vixbounds.processes.fields import OrTenor
from vixbounds.processes.model import Model
from vixbounds.processes.user_code import guarded
from vixbounds.schema import Schema, canonical, given_type, is_blank, number, one_of, rejection, tag
from vixbounds.schema.output import Caveat

_METHODS = (Adaptive, GuoLoeper, Nested)

_MAX_KINKS = 4000


def _with_method_type(method: Any) -> Any:
    """A method with no `type` is the default, unless its fields belong to one other."""
    if not isinstance(method, Mapping) or given_type(method):
        return method
    given = {key: value for key, value in method.items() if not is_blank(value)}
    names = {canonical(str(key)) for key in given}
    owners = [tag(kind) for kind in _METHODS if names <= kind.model_fields.keys()] or [tag(Adaptive)]
    if names and len(owners) > 1:
        raise rejection(("type", f"is required, since these fields belong to both {' and '.join(owners)}"))
    return given | {"type": owners[0]}


if TYPE_CHECKING:
    AnyModel = Model
    AnyInstrument = Instrument
    AnyMethod = Adaptive | GuoLoeper | Nested
else:
    AnyModel = one_of(Model, *MODELS)
    AnyInstrument = one_of(Instrument, *INSTRUMENTS, complete=with_symbol_read)
    AnyMethod = one_of(Method, *_METHODS, complete=_with_method_type)


class PriceRequest(Schema):
    """Prices and strikes are in VIX points (20 means 20%), times in years, and variances are decimals."""

    model: AnyModel = Field(
        description="The model and its parameters. A whole reply of `/calibrate` may stand here: it then gives the "
        "default `valuation_date`, its market's discounting unless `rate` is given, and warnings about the fit."
    )
    instruments: tuple[AnyInstrument, ...] = Field(min_length=1, description="What to price. Expiries may differ.")
    # Client generators cannot read a default on a union, and a factory keeps it out of the JSON schema.
    method: AnyMethod = Field(default_factory=Adaptive, description="How to price it. Default: `adaptive`.")
    window: Annotated[float, OrTenor] = number(
        "The VIX horizon, in years: 30 days is 0.0822. The paper uses 1/12.", WINDOW, ge=1e-3, le=1
    )
    confidence: float = number("Level of every `ci` and `interval`: 0.95 is 95%.", 0.95, ge=0.5, le=0.999999)
    seed: int = number("The same request and seed give the same numbers.", 0, ge=0, lt=2**64)
    valuation_date: Moment | None = Field(
        None,
        description="Needed when an expiry is a date or a contract, and never taken from the clock. With a time and "
        "a zone, time is counted to settlement at 09:30 in New York.",
    )
    rate: float = number("Continuous discount rate, as a decimal: 0.045 is 4.5%. Not for futures.", 0.0, ge=-0.5, le=1)
    sensitivities: tuple[Annotated[str, Field(max_length=60)], ...] | None = Field(
        None,
        max_length=32,
        description='Model parameters to differentiate by, such as "v0" or "jumps.intensity". These are not Greeks: '
        "`theta` is the model's parameter of that name. For time decay, delta and vega, use `/risk`.",
    )


class Limits(NamedTuple):
    """Each is raised by the environment variable VIXBOUNDS_ + its name."""

    max_instruments: int
    max_expiries: int
    max_expiry: float
    max_work: float


NO_LIMITS = Limits(sys.maxsize, sys.maxsize, math.inf, math.inf)
"""A fit or a book checks its own size, and then prices under these."""


class ResolvedInstrument(NamedTuple):
    instrument: Instrument
    expiry: Resolved
    discount: float


@dataclass(frozen=True)
class ResolvedRequest:
    """This request has passed every check and is ready to run."""

    request: PriceRequest
    instruments: tuple[ResolvedInstrument, ...]
    by_expiry: Mapping[float, Sequence[ResolvedInstrument]]
    """The same instruments are grouped by their years to expiry."""
    task: Task
    review: Callable[[Mapping[float, Any]], Sequence[Caveat]] | None = None
    """Given each expiry's results, the warnings of the fit that the model came in."""


def resolve(request: PriceRequest, limits: Limits, max_kinks: int = _MAX_KINKS) -> ResolvedRequest:
    """Everything that can be refused is refused here, before any simulation."""
    within(limits, "max_instruments", len(request.instruments), "instruments", "instruments", "split the request")
    instruments = tuple(_resolved_instruments(request, limits))
    by_expiry: dict[float, list[ResolvedInstrument]] = {}
    for each in instruments:
        by_expiry.setdefault(each.expiry.years, []).append(each)
    within(limits, "max_expiries", len(by_expiry), "instruments", "different expiries", "split the request")
    maturities = tuple(_maturity(expiry, by_expiry[expiry]) for expiry in sorted(by_expiry))
    lines = [payoff for maturity in maturities for payoff in maturity.payoffs if isinstance(payoff, shapes.Polyline)]
    if sum(len(line.kinks) - 1 for line in lines if line.kinks) > max_kinks:
        raise InvalidRequestError.at("instruments", f"the payoffs have over {max_kinks} kinks: split the request")
    model = request.model
    fingerprint = hashlib.sha256(model.model_dump_json().encode()).hexdigest() if type(model) in MODELS else None
    stencils = _stencils(request)
    task = Task(guarded(model), maturities, request.window, request.confidence, request.seed, stencils, fingerprint)
    within(limits, "max_work", request.method.work(task), "method", "path steps", "ask for fewer paths or steps")
    return ResolvedRequest(request, instruments, by_expiry, task)


def within(limits: Limits, name: str, amount: float, field: str, unit: str, fix: str) -> None:
    if amount > (limit := getattr(limits, name)):
        message = f"{amount:.6g} {unit} is over the limit of {limit:.6g}: {fix}, or raise VIXBOUNDS_{name.upper()}"
        raise InvalidRequestError.at(field, message)


def _resolved_instruments(request: PriceRequest, limits: Limits) -> Iterator[ResolvedInstrument]:
    """A chain repeats a few expiries many times, so each spelling is resolved once."""
    expiries: dict[object, Resolved] = {}
    for index, instrument in enumerate(request.instruments):
        if instrument.expiry not in expiries:
            expiries[instrument.expiry] = _resolved_expiry(request, index, limits)
        expiry = expiries[instrument.expiry]
        discount = 1.0 if isinstance(instrument, Future) else math.exp(-request.rate * expiry.years)
        yield ResolvedInstrument(instrument, expiry, discount)


def _resolved_expiry(request: PriceRequest, index: int, limits: Limits) -> Resolved:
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
    return expiry


def _maturity(expiry: float, instruments: list[ResolvedInstrument]) -> Maturity:
    """The future and both options at each strike are always priced: parity and implied volatility need them."""
    leeway: dict[shapes.Payoff, float] = {shapes.FUTURE: math.inf}
    for instrument, _, discount in instruments:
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
