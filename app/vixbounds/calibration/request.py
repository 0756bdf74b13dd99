"""A request to calibrate is resolved into what a fit is given, and the fit gives back a `Fitted`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, WithJsonSchema

from vixbounds.arrays import Array
from vixbounds.fits.fields import FittedQuotes
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Smile, Underlying
from vixbounds.methods.bumps import parameter_name
from vixbounds.models import MODELS
from vixbounds.models.base import Model
from vixbounds.models.pdv import Pdv
from vixbounds.schema import Schema, canonical, number, shown, tag
from vixbounds.schema.containers import as_object
from vixbounds.schema.output import Caveat

DEFAULT_MODEL = "lsv_ou"


def _starting_values(value: Any) -> Any:
    """Read a start that is a type's name, some parameters, a model, or a whole result."""
    value = DEFAULT_MODEL if value is None else as_object(value)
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
    "properties": {"type": {"type": "string", "enum": [tag(kind) for kind in MODELS if kind is not Pdv]}},
    "required": ["type"],
    "additionalProperties": True,
}
StartingValues = Annotated[Any, BeforeValidator(_starting_values), WithJsonSchema(_STARTING_SCHEMA)]


def _word(value: object) -> object:
    return canonical(value) if isinstance(value, str) else value


class Weights(Schema):
    """How much each aim counts in a fit to both markets. Of `spx` and `vix`, only the ratio matters."""

    spx: float = number("Multiplies the squared errors of the SPX quotes.", 1.0, ge=1e-6, le=1e6)
    vix: float = number("Multiplies the squared errors of the VIX quotes.", 1.0, ge=1e-6, le=1e6)
    dynamics: float = number(
        "In `lsv_ou`, multiplies the squared distance of each future's `index_sensitivity` from history's. "
        "0 fits the quotes alone.",
        1.0,
        ge=0,
        le=1e6,
    )


class CalibrationRequest(Schema):
    """A request gives a market, and the model to fit to it."""

    market: Market = Field(description="The quotes, as `/quotes` returns them.")
    model: StartingValues = Field(
        {"type": DEFAULT_MODEL}, description="The model's `type`, and any parameters to start from."
    )
    fix: tuple[Annotated[str, Field(max_length=60), AfterValidator(parameter_name)], ...] = Field(
        (), max_length=64, description='Parameters to hold at their values in `model`, such as "kappa" or "jumps".'
    )
    fit: Annotated[FittedQuotes, BeforeValidator(_word)] | None = Field(
        None,
        description="The quotes to fit. Default: all that the market holds if the model can fit `both`; "
        "otherwise `spx` for `lsv`, and `vix` for the rest.",
    )
    weights: Weights = Field(
        default_factory=Weights, description="Of the two markets and the dynamics, in a fit to both."
    )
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


UNDERLYINGS: dict[FittedQuotes, tuple[Underlying, ...]] = {"vix": ("VIX",), "spx": ("SPX",), "both": ("SPX", "VIX")}


@dataclass(frozen=True)
class ResolvedCalibration:
    """The request has passed every check, and is ready to run."""

    request: CalibrationRequest
    type: str
    fit: FittedQuotes
    start: Model
    """The model with the user's values, and typical ones for the rest."""
    typical: Mapping[str, Any]
    given: frozenset[str]
    """The fields of `start` that came from the user."""
    fixed: frozenset[str]

    @property
    def market(self) -> Market:
        return self.request.market

    def holds(self, name: str) -> bool:
        """`fix` holds a parameter by naming it, or the group that it is in."""
        return name in self.fixed or name.partition(".")[0] in self.fixed

    def is_fitted(self, expiry: Expiry) -> bool:
        return expiry.underlying in UNDERLYINGS[self.fit] and expiry.expiry <= (
            self.request.max_expiry or expiry.expiry
        )

    def fitted(self, underlying: Underlying) -> tuple[Expiry, ...]:
        return tuple(filter(self.is_fitted, self.market.expiries_of(underlying)))

    def fitted_smiles(self) -> list[Smile]:
        """Return the SPX smiles that have any quote."""
        return [smile for expiry in self.fitted("SPX") if (smile := expiry.smile()).strike.size]


class Prices(NamedTuple):
    """The model's prices of one expiry's quotes, with their intervals. Options are discounted."""

    price: Array
    low: Array
    high: Array


class Fitted(NamedTuple):
    model: Model
    converged: bool = True
    warnings: Sequence[Caveat] = ()
    undetermined: Sequence[str] = ()
    """Parameters that these quotes say little about, though others might. The user is warned of them."""
    idle: Sequence[str] = ()
    """Parameters that this kind of fit never determines, which are listed as undetermined with no warning."""
    iterations: int = 0
    review: Callable[[Sequence[tuple[Expiry, Prices]]], Sequence[Caveat]] | None = None
    """A search of the fresh SPX prices for failures that the fit could not see for itself."""
