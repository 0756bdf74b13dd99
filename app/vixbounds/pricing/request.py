"""A request is read here, checked against the limits, and resolved into a task in years and payoffs."""

import datetime
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from vixbounds.engine.resources import Resources
from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.calendar import WINDOW
from vixbounds.market.dates import Moment, Resolved
from vixbounds.market.dates import resolve as resolve_expiry
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.bumps import Stencil, parameter_name, stencil
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Method
from vixbounds.models import MODELS
from vixbounds.models.base import Model
from vixbounds.models.user_code import guarded
from vixbounds.payoffs import shapes
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.payoffs.instruments import INSTRUMENTS, Instrument, with_symbol_read
from vixbounds.pricing.digitals import count_kinks
from vixbounds.pricing.pricer import Priced, Pricer
from vixbounds.schema import Schema, canonical, given_type, is_blank, number, one_of, rejection, tag
from vixbounds.schema.fields import OrTenor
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
    compare: tuple[AnyModel, ...] = Field(
        (),
        max_length=10,
        description="Other models, or whole replies of `/calibrate`, in which to price the same instruments. They "
        "share the first model's dates and discounting.",
    )


class Limits(NamedTuple):
    """The limits on a request. The environment variable VIXBOUNDS_ + its name raises each."""

    max_instruments: int
    max_expiries: int
    max_expiry: float
    max_work: float


class ResolvedInstrument(NamedTuple):
    instrument: Instrument
    expiry: Resolved
    futures: tuple[Resolved, ...]
    contract: Contract


Review = Callable[[Priced, Resources], Sequence[Caveat]]
"""A function that gives the warnings of the fit that a model came in, once its prices are known."""
MarketBounds = tuple[Mapping[Contract, tuple[float, float]], Sequence[Caveat]]


@dataclass(frozen=True)
class ResolvedRequest:
    """A request that has passed every check and is ready to run."""

    request: PriceRequest
    instruments: tuple[ResolvedInstrument, ...]
    pricer: Pricer
    compare: tuple[Pricer, ...]
    reviews: Mapping[str, Review] = field(default_factory=dict)
    """By the request's field that held the fit."""
    market_bounds: Callable[[Resources], MarketBounds] | None = None


def resolve(request: PriceRequest, limits: Limits, rate_to: Callable[[float], float] | None = None) -> ResolvedRequest:
    """Refuse all that can be refused, before any simulation. `rate_to` replaces the request's one rate by a curve."""
    within(limits, "max_instruments", len(request.instruments), "instruments", "instruments", "split the request")
    instruments = tuple(_resolved_instruments(request, limits, functools.cache(rate_to or (lambda _: request.rate))))
    contracts = {each.contract: None for each in instruments}
    fixings = {contract.fixing for contract in contracts}
    within(limits, "max_expiries", len(fixings), "instruments", "different expiries", "split the request")
    if sum(max(count_kinks(contract.payoff) - 1, 0) for contract in contracts) > _MAX_KINKS:
        fact = (
            f"the payoffs have over {_MAX_KINKS} kinks, of which a digital counts as {count_kinks(shapes.Digital(0))}"
        )
        raise InvalidRequestError.at("instruments", f"{fact}: split the request")
    settings = contracts, request.method, request.seed, request.window, request.confidence
    pricer = Pricer(request.model, *settings, _stencils(request))
    compare = tuple(Pricer(model, *settings) for model in request.compare)
    work = pricer.work() + sum(_compared_work(index, each) for index, each in enumerate(compare))
    within(limits, "max_work", work, "method", "path steps", "ask for fewer paths or steps")
    return ResolvedRequest(request, instruments, pricer, compare)


def _compared_work(index: int, pricer: Pricer) -> float:
    try:
        return pricer.work()
    except InvalidRequestError as error:
        raise InvalidRequestError(fault._replace(field=f"compare.{index}") for fault in error.errors) from None


def within(limits: Limits, name: str, amount: float, field: str, unit: str, fix: str) -> None:
    if amount > (limit := getattr(limits, name)):
        message = f"{amount:.6g} {unit} is over the limit of {limit:.6g}: {fix}, or raise VIXBOUNDS_{name.upper()}"
        raise InvalidRequestError.at(field, message)


def _resolved_instruments(
    request: PriceRequest, limits: Limits, rate_to: Callable[[float], float]
) -> Iterator[ResolvedInstrument]:
    """A chain repeats a few expiries many times, so each spelling is resolved once."""
    known: dict[object, tuple[Resolved, tuple[Resolved, ...], Fixing]] = {}
    for index, instrument in enumerate(request.instruments):
        if (spellings := (instrument.expiry, *instrument.futures.values())) not in known:
            known[spellings] = _resolved_fixing(request, f"instruments.{index}", instrument, limits)
        expiry, futures, fixing = known[spellings]
        discount = math.exp(-rate_to(expiry.years) * expiry.years)
        yield ResolvedInstrument(instrument, expiry, futures, Contract.of(instrument, fixing, discount))


def _resolved_fixing(
    request: PriceRequest, place: str, instrument: Instrument, limits: Limits
) -> tuple[Resolved, tuple[Resolved, ...], Fixing]:
    def resolved(name: str, spelling: float | str | datetime.date, futures: Sequence[Resolved] = ()) -> Resolved:
        if isinstance(spelling, str) and request.valuation_date is None:
            message = f"is required, because {place}.{name} is '{spelling}': add it as \"2027-01-15\""
            raise InvalidRequestError.at("valuation_date", message)
        try:
            time = resolve_expiry(spelling, request.valuation_date, futures)
        except ValueError as error:
            raise InvalidRequestError.at(f"{place}.{name}", str(error)) from None
        fix = 'a number is read as years, so write 30 days as "30d", 3 months as "3M" and a date as "2027-03-17"'
        fix = "choose an earlier one" if time.date else fix
        within(limits, "max_expiry", time.years, f"{place}.{name}", "years", fix)
        return time

    futures = tuple(itertools.starmap(resolved, instrument.futures.items()))
    expiry = resolved("expiry", instrument.expiry, futures)
    try:
        return expiry, futures, Fixing.of(expiry.years, *(each.years for each in futures))
    except InvalidRequestError as error:
        raise InvalidRequestError(fault._replace(field=f"{place}.{fault.field}") for fault in error.errors) from None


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
