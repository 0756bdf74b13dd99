"""The choice of a pricer for each model's SPX options."""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.grids.grid import UnstableGridError
from vixbounds.methods.spx import volatility
from vixbounds.methods.spx.conditional import conditional_prices
from vixbounds.methods.spx.on_grid import grid_prices
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.methods.spx.simulated import simulated_prices
from vixbounds.models import MODELS
from vixbounds.models.base import GridModel, Model
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.heston_family import HestonFamily
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.models.rough_bergomi import RoughBergomi
from vixbounds.models.three_halves import ThreeHalves
from vixbounds.version import __version__

_KEY_VERSION = f"{__version__}-1"  # Raise the suffix when a pricer of the SPX changes.
_QUINTIC_PATHS = 2**16  # It is fitted to such quotes, so its errors are small, and only many paths can measure them.


def prices_the_index(model: Model) -> bool:
    return type(model) in MODELS and isinstance(
        model, QuinticOu | RoughBergomi | ThreeHalves | GridModel | HestonFamily
    )


@contextlib.contextmanager
def refusing_unstable_grids(field: str) -> Iterator[None]:
    try:
        yield
    except UnstableGridError:
        advice = "give less volatility of variance, or a correlation nearer to 0"
        raise InvalidRequestError.at(field, f"is too wild for the grids that price the SPX: {advice}") from None


def cached_index_prices(model: Model, expiries: Sequence[IndexOptions], seed: int, resources: Resources) -> list[Array]:
    """Return `index_prices`, from the cache if it has them. A book is valued many times with the same SPX options."""
    terms = [(each.expiry, each.moneyness.tolist(), each.vol) for each in expiries]
    digest = hashlib.sha256(repr([model.model_dump_json(), terms, seed]).encode()).hexdigest()
    key, counts = f"vixbounds:spx:{_KEY_VERSION}:{digest}", [len(each.moneyness) for each in expiries]
    if (numbers := resources.cache.get(key)) is None or numbers.size != 3 * sum(counts):
        numbers = np.hstack(index_prices(model, expiries, seed, resources)).ravel()
        resources.cache.put(key, numbers)
    return np.split(numbers.reshape(3, -1), np.cumsum(counts)[:-1], axis=1)


def index_prices(model: Model, expiries: Sequence[IndexOptions], seed: int, resources: Resources) -> list[Array]:
    """Return three rows for each increasing expiry: prices and both ends of their intervals, over the forward."""
    match model:
        case QuinticOu():
            return conditional_prices(volatility.of_quintic(model), expiries, seed, resources, _QUINTIC_PATHS)
        case RoughBergomi():
            return conditional_prices(volatility.of_rough_bergomi(model), expiries, seed, resources)
        case ThreeHalves():
            return conditional_prices(volatility.of_three_halves(model), expiries, seed, resources)
        case Bergomi(leverage=None):
            return conditional_prices(volatility.of_bergomi(model), expiries, seed, resources)
        case GridModel() if (diffusion := model.diffusion()) is not None:
            tables = grid_prices(diffusion, expiries, resources)
        case _:
            assert isinstance(model, HestonFamily)
            tables = simulated_prices(model.dynamics(), expiries, seed, resources)
    return [table.clip(0) for table in tables]
