"""A book's positions are netted into contracts, and one call of the pricer values those in a fit."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.calibration.result import CalibrationResult
from vixbounds.calibration.vix.quotes import default_tolerance
from vixbounds.engine.dynamics import Array
from vixbounds.errors import InvalidRequestError
from vixbounds.market.dates import Resolved
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.task import Resources
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Future, Instrument, Put
from vixbounds.pricing.price import Priced, price_payoffs
from vixbounds.pricing.request import NO_LIMITS, Limits, PriceRequest, resolve
from vixbounds.risks.fits import market_rates
from vixbounds.risks.request import Position, RiskRequest
from vixbounds.risks.strips import Strips, as_polyline, implied_vols

MAX_EXPIRIES = 100
MAX_STRIKES = 40_000
MAX_CURVES = 2000

# A cost is doubted beyond these ratios to the price. Options do move that far, so an option's P&L stands with a
# warning, unless it would also have lost more points than options do.
_FUTURE_RATIO, _OPTION_RATIO, _LEAST_DOUBTED, _FARTHEST_FALL = 6, 30, 1.5, 10


class Contract(NamedTuple):
    """Positions in the same contract have the same price, and are netted."""

    years: float
    payoff: shapes.Payoff
    is_future: bool


class Holding(NamedTuple):
    """This position can be valued. `place` is its index in the request."""

    place: int
    position: Position
    expiry: Resolved
    contract: Contract

    @classmethod
    def of(cls, place: int, position: Position, expiry: Resolved) -> Self:
        return cls(place, position, expiry, Contract(expiry.years, position.payoff(), isinstance(position, Future)))

    @property
    def size(self) -> float:
        """Return the dollars that it gains for each point of its price."""
        return self.position.signed_quantity * self.position.multiplier

    def pnl(self, price: float) -> float | None:
        """Return the gain on the cost, unless there is none, or it is surely in other units."""
        cost = self.position.cost
        if cost is None or (self.doubts_cost(price) and (self.contract.is_future or cost - price > _FARTHEST_FALL)):
            return None
        return self.size * (price - cost)

    def doubts_cost(self, price: float) -> bool:
        """Tell a cost that is likelier to be in other units than to have moved so far."""
        cost = self.position.cost
        if cost is None or not isinstance(self.position, Future | Call | Put):
            return False
        if self.contract.is_future:
            return not price / _FUTURE_RATIO < cost < price * _FUTURE_RATIO
        return cost < 0 or max(cost, price) > max(_OPTION_RATIO * min(cost or price, price), _LEAST_DOUBTED)


def check_size(holdings: Sequence[Holding], limits: Limits) -> None:
    contracts = {each.contract for each in holdings}
    lines = [contract.payoff for contract in contracts if isinstance(contract.payoff, shapes.Polyline)]
    counts = {
        "different expiries": (len({each.years for each in contracts}), max(MAX_EXPIRIES, limits.max_expiries)),
        "strikes and kinks": (sum(len(line.kinks) for line in lines), MAX_STRIKES),
        "different curved payoffs": (len(contracts) - len(lines), MAX_CURVES),
    }
    for unit, (count, limit) in counts.items():
        if count > limit:
            raise InvalidRequestError.at("positions", f"{count} {unit} is over the limit of {limit}: split the book")


class Pricing:
    """This asks the pricer for each contract, for its future, and for a call at each strike of its strip.

    `field` names the fit in the request. Holding i is in the contract `contracts[rows[i]]`, and `sizes` has the net
    dollars a point of each contract.
    """

    def __init__(
        self,
        field: str,
        fit: CalibrationResult,
        holdings: Sequence[Holding],
        futures: Iterable[float],
        request: RiskRequest,
    ) -> None:
        self.field, self.fit, self.holdings = field, fit, holdings
        self.tolerance = request.tolerance or default_tolerance(fit.model)
        places: dict[Contract, int] = {}
        self.rows = [places.setdefault(each.contract, len(places)) for each in holdings]
        self.contracts = list(places)
        self.sizes = np.bincount(np.array(self.rows, np.intp), [each.size for each in holdings], len(places))
        self._lines = [as_polyline(contract.payoff) for contract in self.contracts]
        strips = zip(self.contracts, self._lines, strict=True)
        self._calls = [(contract.years, strike) for contract, line in strips for strike, _ in line.kinks]
        prices = PriceRequest.model_construct(
            model=fit.model,
            instruments=tuple(self._instruments(futures)),
            method=Adaptive(tolerance=self.tolerance, max_paths=request.max_paths),
            seed=request.seed,
        )
        self._resolved = resolve(prices, NO_LIMITS, max_kinks=MAX_STRIKES)

    def _instruments(self, futures: Iterable[float]) -> Iterator[Instrument]:
        """Their expiries are in years, and they are not discounted. A put brings the call at its strike by itself."""
        for years in sorted({*futures, *(contract.years for contract in self.contracts)}):
            yield Future.model_construct(expiry=years)
        calls = set(self._calls)
        for contract, position in {each.contract: each.position for each in self.holdings}.items():
            yield position.model_copy(update={"expiry": contract.years})
            if isinstance(position, Call | Put):
                calls.discard((contract.years, position.strike))
        for years, strike in sorted(calls):
            yield Call.model_construct(expiry=years, strike=strike)

    def work(self) -> float:
        return self._resolved.request.method.work(self._resolved.task)

    def run(self, resources: Resources) -> "Valued":
        priced = price_payoffs(self._resolved, resources)
        futures = {years: each.future for years, each in priced.by_expiry.items()}
        calls = sorted(set(self._calls))
        terms = [(years, strike, futures[years], priced.by_expiry[years].time_value(strike)) for years, strike in calls]
        [vols] = resources.map([functools.partial(implied_vols, *np.array(terms).reshape(-1, 4).T)])
        prices = [priced.by_expiry[contract.years].figures(contract.payoff) for contract in self.contracts]
        undiscounted = np.array(prices).reshape(-1, 3).T
        strips = self._strips(futures, dict(zip(calls, vols.tolist(), strict=True)), undiscounted[0])
        [greeks] = resources.map([strips.greeks])
        return Valued(self, priced, futures, strips.discounts() * undiscounted, strips, greeks)

    def _strips(
        self, futures: Mapping[float, float], vols: Mapping[tuple[float, float], float], prices: Array
    ) -> Strips:
        """The volatilities are by years and strike. A future is never discounted."""
        years = np.array([contract.years for contract in self.contracts])
        strikes, turns = np.array([kink for line in self._lines for kink in line.kinks]).reshape(-1, 2).T
        rates = market_rates(self.fit, years) * [not contract.is_future for contract in self.contracts]
        discounts, least = np.exp(-rates * years), np.array([contract.payoff.range[0] for contract in self.contracts])
        return Strips(
            years=years,
            future=np.array([futures[contract.years] for contract in self.contracts]),
            rate=rates,
            most_loss=discounts * prices - np.minimum(least, discounts * least),
            level=np.array([line.level for line in self._lines]),
            slope=np.array([line.slope for line in self._lines]),
            contract=np.repeat(np.arange(years.size), np.array([len(line.kinks) for line in self._lines], np.intp)),
            strike=strikes,
            turn=turns,
            vol=np.array([vols[call] for call in self._calls]),
        )


class Valued(NamedTuple):
    """A book has been priced in one fit. Each array has a column for one unit of each contract."""

    pricing: Pricing
    priced: Priced
    futures: dict[float, float]
    prices: Array
    """The rows are the discounted prices and the two ends of their intervals."""
    strips: Strips
    greeks: Array
