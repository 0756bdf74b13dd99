"""The request."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from vixbounds.market.dates import Moment
from vixbounds.methods.adaptive.method import Adaptive
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Method
from vixbounds.models import MODELS
from vixbounds.payoffs.instruments import INSTRUMENTS, Instrument, with_symbol_read
from vixbounds.processes.fields import OrTenor
from vixbounds.processes.model import Model
from vixbounds.schema import Schema, canonical, given_type, is_blank, number, one_of, rejection, tag

_METHODS = (Adaptive, GuoLoeper, Nested)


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

    model: AnyModel = Field(description="The model and its parameters.")
    instruments: tuple[AnyInstrument, ...] = Field(min_length=1, description="What to price. Expiries may differ.")
    # Client generators cannot read a default on a union, and a factory keeps it out of the JSON schema.
    method: AnyMethod = Field(default_factory=Adaptive, description="How to price it. Default: `adaptive`.")
    window: Annotated[float, OrTenor] = number(
        "The VIX horizon, in years: 30 days is 0.0822. The paper uses 1/12.", 30 / 365, ge=1e-3, le=1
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
        None, max_length=32, description='Model parameters to differentiate by, such as "v0" or "jumps.intensity".'
    )
