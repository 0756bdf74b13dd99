"""The request."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, WithJsonSchema

from vixbounds.market.market import Market
from vixbounds.methods.bumps import parameter_name
from vixbounds.models import MODELS
from vixbounds.processes.model import Model
from vixbounds.schema import Schema, canonical, number, shown, tag
from vixbounds.schema.containers import as_object

Target = Literal["vix", "spx", "both"]


def _starting_values(value: Any) -> Any:
    """From a type's name, some parameters, a model, or a whole result."""
    value = as_object(value)
    if isinstance(value, str):
        return {"type": value}
    if isinstance(value, Model) and type(value) not in MODELS:
        raise ValueError("your own model cannot be calibrated: give the type of a built-in one")
    if isinstance(value, BaseModel):
        value = value.model_dump(mode="json")
    if not isinstance(value, Mapping):
        raise ValueError(f'must be a type such as "bergomi", or an object with a type; got {shown(value)}')
    return _starting_values(value["model"]) if "model" in value and "type" not in value else value


_STARTING_SCHEMA = {
    "type": "object",
    "properties": {"type": {"type": "string", "enum": [tag(kind) for kind in MODELS]}},
    "required": ["type"],
    "additionalProperties": True,
}
StartingValues = Annotated[Any, BeforeValidator(_starting_values), WithJsonSchema(_STARTING_SCHEMA)]


def _word(value: object) -> object:
    return canonical(value) if isinstance(value, str) else value


class Weights(Schema):
    """How much each market counts in a fit to both. Only the ratio matters."""

    spx: float = number("Multiplies the squared errors of the SPX quotes.", 1.0, ge=1e-6, le=1e6)
    vix: float = number("Multiplies the squared errors of the VIX quotes.", 1.0, ge=1e-6, le=1e6)


class CalibrationRequest(Schema):
    """A market, and the model to fit to it."""

    market: Market = Field(description="The quotes, as `/quotes` returns them.")
    model: StartingValues = Field(description="The model's `type`, and any parameters to start from.")
    fix: tuple[Annotated[str, Field(max_length=60), AfterValidator(parameter_name)], ...] = Field(
        (), max_length=64, description='Parameters to hold at their values in `model`, such as "kappa" or "jumps".'
    )
    fit: Annotated[Target, BeforeValidator(_word)] | None = Field(
        None, description="The quotes to fit. Default: `spx` for `lsv`, all for `quintic_ou`, and `vix` otherwise."
    )
    weights: Weights = Field(default_factory=Weights, description="Of the two markets, when both are fitted.")
    max_expiry: float | None = number(
        "Fit only the expiries up to this many years. Later ones are still priced and reported.", None, gt=0, le=30
    )
    max_iterations: int | None = number(
        "The budget: at most this many steps of the optimiser. Default: enough for the kind of fit.",
        None,
        ge=1,
        le=2000,
    )
    tolerance: float | None = number(
        "Wanted half-width, in VIX points, of the intervals that the VIX quotes are judged by. "
        "Default: 0.002 for a model with an exact VIX, and otherwise 0.02.",
        None,
        ge=1e-4,
        le=100,
    )
    seed: int = number("The same request and seed give the same numbers.", 0, ge=0, lt=2**64)
