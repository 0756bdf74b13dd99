"""The request."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError
from pydantic_core import ErrorDetails

from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.dates import read_date
from vixbounds.methods.adaptive.method import Adaptive
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Method
from vixbounds.models import MODELS
from vixbounds.payoffs.instruments import INSTRUMENTS, Instrument
from vixbounds.processes.model import Model
from vixbounds.schema import Schema, number, one_of, shown

if TYPE_CHECKING:
    AnyModel = Model
    AnyInstrument = Instrument
    AnyMethod = Adaptive | GuoLoeper | Nested
else:
    AnyModel = one_of(Model, *MODELS)
    AnyInstrument = one_of(Instrument, *INSTRUMENTS)
    AnyMethod = one_of(Method, Adaptive, GuoLoeper, Nested)

_MOST_ERRORS = 20
_EXPECTED = {"tuple_type": "must be a list", "model_type": "must be an object"}


class PriceRequest(Schema):
    """Prices and strikes are in VIX points (20 means 20%), times in years, and variances are decimals."""

    model: AnyModel = Field(description="The model and its parameters.")
    instruments: tuple[AnyInstrument, ...] = Field(min_length=1, description="What to price. Expiries may differ.")
    method: AnyMethod = Field(Adaptive(), description="How to price it.")
    window: float = number("The VIX horizon, in years. The paper uses 1/12.", 30 / 365, ge=1e-3, le=1)
    confidence: float = number("Level of every `ci` and `interval`: 0.95 is 95%.", 0.95, ge=0.5, le=0.999999)
    seed: int = number("The same request and seed give the same numbers.", 0, ge=0, lt=2**64)
    valuation_date: Annotated[datetime.date, BeforeValidator(read_date)] | None = Field(
        None, description="Needed when an expiry is a date or a contract. Never taken from the clock."
    )
    rate: float = number("Continuous discount rate, as a decimal, for all but futures.", 0.0, ge=-0.5, le=1)
    sensitivities: tuple[Annotated[str, Field(max_length=60)], ...] | None = Field(
        None, max_length=32, description='Model parameters to differentiate by, such as "v0" or "jumps.intensity".'
    )


def validated(data: PriceRequest | Mapping[str, Any]) -> PriceRequest:
    try:
        return PriceRequest.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)
    # A list whose entries all failed is also reported as too short, which would only mislead.
    inner = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    details = [detail for detail in details if detail["type"] != "too_short" or detail["loc"] not in inner]
    raise InvalidRequestError(map(_explained, details[:_MOST_ERRORS]))


def _explained(detail: ErrorDetails) -> FieldError:
    field = ".".join(map(str, detail["loc"]))
    if detail["type"] == "missing":
        return FieldError(field, "is required")
    if detail["type"] in ("value_error", "rejected"):
        return FieldError(field, detail["msg"].removeprefix("Value error, "))
    message = _EXPECTED.get(detail["type"], detail["msg"]).replace("Input should", "must").replace("Tuple", "the list")
    return FieldError(field, f"{message.replace(' after validation', '')}; got {shown(detail['input'])}")
