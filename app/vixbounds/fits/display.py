"""A fit becomes tables and a plot."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, expiry_label, optional, outcome, panels, share, spread
from vixbounds.fits.fields import ExpiryBasis, ExpiryFit, FitFields, FitSummary, MarketFit, PricedQuote
from vixbounds.market.display import dated, draw_futures, file_names, is_traded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_LIST = 6  # of a parameter's numbers, to print in full
_MOST_SMILES = {"VIX": 5, "SPX": 3}


def fit_blocks(result: FitFields) -> list[Block]:
    fit, run, model = result.fit, result.run, result.model.model_dump(mode="json", exclude={"type"})
    moves = [_moves(each) for each in fit.expiries if each.index_sensitivity is not None]
    parameters = [
        {"parameter": name, "value": value, "note": "not determined by the quotes" * (name in result.undetermined)}
        for name, value in _parameters(model)
    ]
    title = f"{_title(result)}, {run.iterations} iterations, {run.seconds:.2f} s{outcome(result.converged)}"
    return [
        Block([title, *map(_headline, fit.markets), *file_names(result.sources)]),
        Block(rows=_errors_of("SPX", fit)),
        Block(rows=_errors_of("VIX", fit)),
        Block(rows=moves, is_detail=True),
        Block(rows=[_basis(each) for each in fit.basis], is_detail=True),
        Block(rows=parameters),
    ]


def _headline(market: MarketFit) -> str:
    facts = [f"{share(market.inside)} of {market.count:,} options are inside bid and ask"] if market.count else []
    facts += [] if market.future_error is None else [f"the futures are within {abs(market.future_error):.3f}"]
    return f"{market.underlying}{', not fitted' * (not market.fitted)}: {', and '.join(facts)}"


def _title(result: FitFields) -> str:
    return f"{getattr(result.model, 'type', '')} fitted to {result.run.fit}{dated(result.valuation_date)}"


def _errors_of(underlying: str, fit: FitSummary) -> list[dict[str, str]]:
    """Lay out one underlying's errors. The columns of both would not fit a terminal."""
    expiries = [each for each in fit.expiries if each.underlying == underlying]
    markets = sorted((each for each in fit.markets if each.underlying == underlying), key=lambda each: not each.fitted)
    rows = [_errors(each, str(each.date or ""), f"{365 * each.expiry:.1f}", f"{each.forward:.2f}") for each in expiries]
    return rows + [_errors(market, "all", "", "") for market in markets]


def _errors(errors: ExpiryFit | MarketFit, date: str, days: str, forward: str) -> dict[str, str]:
    core_error = errors.core_vol_error if errors.underlying == "SPX" else None
    return {
        "index": errors.underlying,
        "date": date,
        "days": days,
        "forward": forward,
        "options": str(errors.count or ""),
        "inside": share(errors.inside),
        "rms price": optional(errors.price_error, ".3f"),
        "rms vol %": optional(errors.vol_error and 100 * errors.vol_error, ".2f"),
        "core vol %": optional(core_error and 100 * core_error, ".2f"),
        "future error": optional(errors.future_error, "+z.3f"),
        "note": "" if errors.fitted else "not fitted",
    }


def _moves(expiry: ExpiryFit) -> dict[str, str]:
    return {
        "future": expiry_label(expiry),
        "move if the SPX rises 1%": optional(expiry.index_sensitivity, "+z.2f"),
        "usual move": optional(expiry.historical_sensitivity, "+z.2f"),
        "volatility this week": optional(expiry.week_volatility, ".0%"),
        "usual volatility": optional(expiry.historical_volatility, ".0%"),
    }


def _basis(basis: ExpiryBasis) -> dict[str, str]:
    return {
        "date": str(basis.date or ""),
        "days": f"{365 * basis.expiry:.1f}",
        "rms VIX by VIX options": f"{basis.vix:.2f}",
        "by SPX options": f"{basis.spx:.2f}",
        "basis": f"{basis.basis:+z.2f}",
    }


def _parameters(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _parameters(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, _parameter(value)


def _parameter(value: object) -> str:
    if not isinstance(value, list):
        return f"{value:.5g}" if isinstance(value, float) else str(value)
    if value and isinstance(value[0], list):
        return f"{len(value)} by {len(value[0])} values"
    return ", ".join(map(_parameter, value)) if len(value) <= _LONGEST_LIST else f"{len(value)} values"


def plot_fit(result: FitFields) -> "Figure":
    futures = [quote for quote in result.quotes if quote.type == "future"]
    smiles = [
        expiry
        for underlying, most in _MOST_SMILES.items()
        for expiry in spread(
            [each for each in result.fit.expiries if each.underlying == underlying and each.count], most
        )
    ]
    figure, axes = panels(max(bool(futures) + len(smiles), 1), _title(result))
    if futures:
        listed = [each for each in result.fit.expiries if each.underlying == "VIX"]
        panel = draw_futures(axes.pop(0), listed, result.spot_vix)
        panel.plot([365 * each.expiry for each in futures], [each.price for each in futures], label="model")
        panel.legend()
    for panel, expiry in zip(axes, smiles, strict=False):
        _draw_smile(panel, expiry, result.quotes)
    return figure


def _draw_smile(panel: "Axes", expiry: ExpiryFit, quotes: Sequence[PricedQuote]) -> None:
    rows = [
        (quote.strike, 100 * (quote.bid_vol or 0), 100 * (quote.ask_vol or 0), 100 * (quote.vol or 0))
        for quote in quotes
        if (quote.underlying, quote.expiry) == (expiry.underlying, expiry.expiry)
        if quote.strike and is_traded(quote.underlying, quote.strike / expiry.forward)
    ]
    strikes, bids, asks, vols = ([row[column] for row in rows] for column in range(4))
    panel.vlines(strikes, bids, asks, linewidth=2, label="bid to ask")
    panel.plot(strikes, vols, color="C1", label="model" if expiry.fitted else "model, not fitted")
    title = f"{expiry.underlying} {expiry_label(expiry)}: {share(expiry.inside)} inside"
    panel.set(title=title, xlabel="strike", ylabel="implied volatility, %")
    panel.legend()
