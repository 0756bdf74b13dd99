"""A book's positions on the VIX are netted into contracts, and one call of the pricer values those in a fit."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.fits.fields import PricedQuote
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import market_rates
from vixbounds.market.dates import Resolved
from vixbounds.market.quotes import Quote
from vixbounds.methods.adaptive import Adaptive
from vixbounds.payoffs import shapes
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.pricing.digitals import count_kinks
from vixbounds.pricing.pricer import Priced, Pricer, default_tolerance
from vixbounds.pricing.request import Limits
from vixbounds.risks.lines import LINKED_GREEKS, Line
from vixbounds.risks.request import Position, RiskRequest
from vixbounds.risks.strips import Strips, as_polyline, implied_vols

MAX_EXPIRIES = 100
MAX_STRIKES = 40_000
MAX_CURVES = 2000


class Holding(NamedTuple):
    """A position that can be valued. `place` is its index in the request."""

    place: int
    position: Position
    expiry: Resolved
    futures: tuple[Resolved, ...]
    contract: Contract

    @classmethod
    def of(cls, place: int, position: Position, expiry: Resolved, futures: tuple[Resolved, ...]) -> Self:
        fixing = Fixing.of(expiry.years, *(each.years for each in futures))
        return cls(place, position, expiry, futures, Contract.of(position, fixing))

    @property
    def settlements(self) -> tuple[Resolved, ...]:
        """The futures that it moves with."""
        return self.futures or (self.expiry,)

    @property
    def multiplier(self) -> float:
        return self.position.dollars_a_point(on_a_future=bool(self.contract.fixing.futures))

    @property
    def size(self) -> float:
        """The dollars that it gains for each point of its price."""
        return self.position.signed_quantity * self.multiplier


def check_size(holdings: Sequence[Holding], spx_expiries: Sized, limits: Limits) -> None:
    contracts = {each.contract for each in holdings}
    counts = {
        "different expiries": (len({each.fixing for each in contracts}), max(MAX_EXPIRIES, limits.max_expiries)),
        "different SPX expiries": (len(spx_expiries), max(MAX_EXPIRIES, limits.max_expiries)),
        "strikes and kinks": (sum(count_kinks(each.payoff) for each in contracts), MAX_STRIKES),
        "different curved payoffs": (sum(isinstance(each.payoff, shapes.Curve) for each in contracts), MAX_CURVES),
    }
    for unit, (count, limit) in counts.items():
        if count > limit:
            raise InvalidRequestError.at("positions", f"{count} {unit} is over the limit of {limit}: split the book")


class BookPricer:
    """What a book asks of the pricer: each contract, its future, and a call at each strike of its strip.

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
        self._calls = [
            Contract.option(contract.fixing, strike) for contract, line in strips for strike, _ in line.kinks
        ]
        fixings = {*map(Fixing, futures), *(contract.fixing for contract in self.contracts)}
        fixings |= {Fixing(fixing.futures[1]) for fixing in fixings if fixing.is_spread}
        # A put brings the call at its strike by itself.
        struck = {(contract.fixing, contract.strike) for contract in self.contracts}
        calls = sorted({call for call in self._calls if (call.fixing, call.strike) not in struck}, key=_by_strike)
        method = Adaptive(tolerance=self.tolerance, max_paths=request.max_paths)
        self.pricer = Pricer(fit.model, [*map(Contract.future, fixings), *self.contracts, *calls], method, request.seed)

    def run(self, resources: Resources) -> "Valued":
        priced = self.pricer.run(resources)
        futures = {fixing: each.future for fixing, each in priced.figures.items()}
        calls = list(dict.fromkeys(self._calls))
        minus = {fixing: futures[Fixing(fixing.futures[1])] if fixing.is_spread else 0.0 for fixing in futures}
        terms = [
            (fixing.years, k + minus[fixing], futures[fixing] + minus[fixing], priced.figures[fixing].time_value(k))
            for fixing, k in map(_by_strike, calls)
        ]
        [vols] = resources.map([functools.partial(implied_vols, *np.array(terms).reshape(-1, 4).T)])
        undiscounted = np.array([priced.price(contract) for contract in self.contracts]).reshape(-1, 3).T
        strips = self._strips(futures, minus, dict(zip(calls, vols.tolist(), strict=True)), undiscounted[0])
        [greeks] = resources.map([strips.greeks])
        return Valued(self, priced, futures, strips.discounts() * undiscounted, strips, greeks, greeks.sum(axis=1))

    def _strips(
        self,
        futures: Mapping[Fixing, float],
        minus: Mapping[Fixing, float],
        vols: Mapping[Contract, float],
        prices: Array,
    ) -> Strips:
        fixings = [contract.fixing for contract in self.contracts]
        years = np.array([fixing.years for fixing in fixings])
        strikes, turns = np.array([kink for line in self._lines for kink in line.kinks]).reshape(-1, 2).T
        rates = market_rates(self.fit, years) * [not contract.is_future for contract in self.contracts]
        discounts, least = np.exp(-rates * years), np.array([contract.payoff.range[0] for contract in self.contracts])
        return Strips(
            years=years,
            settlements=np.array([[fixing.settlements[leg] for fixing in fixings] for leg in (0, -1)]),
            futures=np.array([[futures[each] + minus[each] for each in fixings], [minus[each] for each in fixings]]),
            is_spread=np.array([fixing.is_spread for fixing in fixings], bool),
            rate=rates,
            most_loss=discounts * prices - np.minimum(least, discounts * least),
            level=np.array([line.level for line in self._lines]),
            slope=np.array([line.slope for line in self._lines]),
            contract=np.repeat(np.arange(years.size), np.array([len(line.kinks) for line in self._lines], np.intp)),
            strike=strikes,
            turn=turns,
            vol=np.array([vols[call] for call in self._calls]),
        )


def _by_strike(call: Contract) -> tuple[Fixing, float]:
    return call.fixing, call.strike or 0.0


class Valued(NamedTuple):
    """A book has been priced in one fit. Each array has a column for one unit of each contract."""

    pricing: BookPricer
    priced: Priced
    futures: dict[Fixing, float]
    prices: Array
    """The rows are the discounted prices and the two ends of their intervals."""
    strips: Strips
    greeks_by_leg: Array
    greeks: Array

    def lines(self, with_quotes: bool = False) -> Iterator[Line]:
        """Yield each holding with its price. The fit's bids and asks belong only to the fit's own time."""
        holdings, rows = self.pricing.holdings, self.pricing.rows
        quotes, prices = _quotes(self.pricing.fit) if with_quotes else {}, self.prices.T.tolist()
        greeks = self.greeks[:, rows] * [held.size for held in holdings] + 0.0  # never -0.0
        for held, row, own in zip(
            holdings, rows, np.pad(greeks, ((0, len(LINKED_GREEKS)), (0, 0))).T.tolist(), strict=True
        ):
            quote = quotes.get((held.contract.fixing, held.position.type, held.contract.strike))
            yield Line(
                held.place,
                held.position,
                row,
                held.expiry,
                held.futures,
                held.multiplier,
                "model",
                prices[row],
                quote,
                own,
            )


def _quotes(fit: CalibrationResult) -> dict[tuple[Fixing, str, float | None], tuple[float, float]]:
    """A fit that 0.2 saved holds only the futures and the options that are out of the money."""
    priced = [(quote.expiry, quote) for quote in fit.quotes if quote.underlying == "VIX"]
    every = [(expiry.expiry, quote) for expiry in fit.vix_quotes for quote in expiry.quotes]
    quotes: list[tuple[float, PricedQuote | Quote]] = [*priced, *every]
    return {(Fixing(years), quote.type, quote.strike): (quote.bid, quote.ask) for years, quote in quotes}
