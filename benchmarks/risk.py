"""Hedges, explained P&L and the cost of a book. python -m benchmarks.risk [FOLDER] [SECTION...]

The folder holds quotes as downloaded, under any names. The hedges and the explained P&L need VIX chains of
consecutive trading days. Without a folder, the synthetic examples are used, and only the cost is measured.
"""

import functools
import itertools
import sys
from pathlib import Path

import numpy as np
from scipy.stats import norm

import vixbounds
from benchmarks import plain
from benchmarks.calibration import vix_chains
from benchmarks.harness import serving
from benchmarks.joint import EXAMPLES, chains_by_day, first_fit
from benchmarks.report import run_sections, table, timed
from vixbounds.risks.scenarios import is_monthly


@functools.cache
def consecutive_days(files):
    pairs = [(a, b) for a, b in itertools.pairwise(vix_chains(files)) if 0 < (b.day - a.day).days <= 4]
    return [(a, b, *(vixbounds.calibrate(chain.market) for chain in (a, b))) for a, b in pairs]


def calls(market):
    """Each quoted strike gets its expiry, the call's mid by parity, and the mid's volatility."""
    found = {}
    for expiry in market.expiries_of("VIX"):
        smile = expiry.smile()
        mids = smile.mid + expiry.discount * np.maximum(expiry.forward - smile.strike, 0)
        for strike, mid, vol in zip(smile.strike, mids, smile.vol(smile.mid), strict=True):
            found[expiry.date, float(strike)] = expiry, mid, vol
    return found


def book_of(contracts):
    """A multiplier of 1 leaves the dollars in VIX points."""
    return [{"type": "call", "expiry": date, "strike": strike, "multiplier": 1} for date, strike in contracts]


def black_greeks(expiry, strike, mid, vol):
    """This is the textbook's delta and daily theta of a call, and shares no code with `risk`."""
    future, years, discount = expiry.forward, expiry.expiry, expiry.discount
    d1 = np.log(future / strike) / (vol * np.sqrt(years)) + vol * np.sqrt(years) / 2
    theta = -np.log(discount) / years * mid - discount * future * norm.pdf(d1) * vol / (2 * np.sqrt(years))
    return discount * norm.cdf(d1), theta / 365


def hedges(files):
    def row(before, after, fit, _):
        old, new = calls(before.market), calls(after.market)
        both, days = [contract for contract in old if contract in new], (after.day - before.day).days
        pnl = np.array([new[each][1] - old[each][1] for each in both])
        moves = np.array([(new[each][0].forward - old[each][0].forward, days) for each in both])
        result = vixbounds.risk(book_of(both), fit, scenarios=[])
        ours = [(position.delta, position.theta) for position in result.positions]
        blacks = [black_greeks(old[each][0], each[1], *old[each][1:]) for each in both]
        left = [np.sqrt(np.mean((pnl - (moves * greeks).sum(axis=1)) ** 2)) for greeks in (0, blacks, ours)]
        return before.day, after.day, len(both), *left, f"{left[2] / left[1]:.3f}"

    header = ["from", "to", "options", "unhedged", "Black's at the market's volatilities", "ours", "ratio"]
    title = "RMS P&L left by delta and theta, in VIX points (the ratio's target is 1.05)"
    table(title, header, itertools.starmap(row, consecutive_days(files)))


def explained(files):
    """`other` is small by construction, so the total is also set beside the move of the market's own mids."""

    def row(before, after, earlier, later):
        old, new = calls(before.market), calls(after.market)
        both = [contract for contract in old if contract in new]
        parts = vixbounds.risk(book_of(both), later, since=earlier, scenarios=[]).explain
        figures = sum(new[each][1] - old[each][1] for each in both), parts.total, parts.time, parts.futures
        return before.day, after.day, *figures, parts.volatility, f"{abs(parts.other / parts.total):.2%}"

    header = ["from", "to", "the market's mids", "total", "time", "futures", "volatility", "other, of the total"]
    title = "One of every call, explained, in VIX points (the target for other is 5%)"
    table(title, header, itertools.starmap(row, consecutive_days(files)))


def by_hand(files):
    """A book that is held, settled and rolled between two days, against the same P&L worked from the quotes.

    Each leg by hand runs between mids, or from its cost, so it is known only to its half-spreads.
    """

    def row(before, after, earlier, later):
        old, new = calls(before.market), calls(after.market)
        first, second = [date for date in dict.fromkeys(date for date, _ in new) if is_monthly(date)][:2]
        legs = [
            (first, 500, None),
            (first, -500, round(new[first, 20][1], 2)),
            (second, 500, round(new[second, 20][1], 2)),
        ]
        book = [
            {"type": "call", "expiry": date, "strike": 20, "quantity": size}
            | ({"cost": cost, "trade_date": after.day} if cost else {})
            for date, size, cost in legs
        ]
        wanted = 50_000 * (legs[1][2] - old[first, 20][1] + new[second, 20][1] - legs[2][2])
        spread = 50_000 * (half_spread(old, first, 20) + half_spread(new, second, 20))
        settlements = {}
        for expiry in (each for each in before.market.expiries_of("VIX") if each.date <= after.day):
            settlements[str(expiry.date)] = level = round(expiry.forward + 0.4, 2)  # The quotes do not hold it.
            book.append({"type": "call", "expiry": expiry.date, "strike": 16, "quantity": 200})
            wanted += 20_000 * (max(level - 16, 0) - old[expiry.date, 16][1])
            spread += 20_000 * half_spread(old, expiry.date, 16)
        found = vixbounds.risk(book, later, since=earlier, settlements=settlements, scenarios=[]).explain.total
        return before.day, after.day, len(settlements), f"{found:,.0f}", f"{wanted:,.0f}", f"{spread:,.0f}"

    header = ["from", "to", "settlements", "explained", "by hand", "within"]
    table("A roll of 500 calls, in dollars", header, itertools.starmap(row, consecutive_days(files)))


def half_spread(quoted, date, strike):
    smile = quoted[date, strike][0].smile()
    return (smile.ask - smile.bid)[smile.strike == strike].item() / 2


def fade(files):
    """This measures the default `half_life` of a scenario, with no model.

    The variance of a future up to its settlement is twice the integral of its out-of-the-money options. If a
    future's volatility depends on its maturity alone, the rise of that variance between two expiries gives it.
    """

    def row(chain):
        monthly = [each for each in chain.market.expiries_of("VIX") if is_monthly(each.date) and each.expiry > 7 / 365]
        smiles = [each.smile() for each in monthly[:6]]
        years = np.array([0, *(smile.expiry for smile in smiles)])
        variances = [0, *(2 * np.trapezoid(smile.mid, smile.strike) / smile.discount for smile in smiles)]
        rates = np.diff(variances) / np.diff(years)
        if rates.size < 6 or rates.min() <= 0:
            return chain.day, "needs six monthly expiries with rising variances", ""
        slope = np.polyfit((years[1:] + years[:-1]) / 2, np.log(rates) / 2, 1)[0]
        return chain.day, ", ".join(f"{each:.2f}" for each in np.sqrt(rates / rates[0])), -12 * np.log(2) / slope

    header = ["day", "each month's move, over the first's", "half-life, months"]
    table("How a future's moves fade with maturity", header, map(row, vix_chains(files)))


def random_book(fit, size):
    """Futures, calls and puts are spread over every listed expiry, and no two options share a strike."""
    rng = np.random.default_rng(size)
    dates = [each["date"] for each in fit["fit"]["expiries"] if each["underlying"] == "VIX"]
    kinds = rng.choice(["future", "call", "put"], size, p=[0.1, 0.5, 0.4]).tolist()
    return [
        {"id": f"trade {i}", "type": kind, "expiry": str(rng.choice(dates)), "quantity": int(rng.integers(-99, 99))}
        | ({} if kind == "future" else {"strike": rng.uniform(10, 60)})
        for i, kind in enumerate(kinds)
    ]


def mixed_book(fit, size):
    """Half is on the VIX. The rest is SPX options on every quoted expiry, ES, and funds with their options."""
    rng = np.random.default_rng(size)
    quoted = [each for each in fit["quotes"] if each["underlying"] == "SPX"]
    spx = [
        {name: quote[name] for name in ("underlying", "type", "strike", "expiry")}
        for quote in rng.choice(quoted, 3 * size // 10)
    ]
    level = fit["fit"]["expiries"][0]["forward"]
    marked = [{"underlying": "ES", "type": "future", "expiry": 0.2, "mark": level}]
    for fund in ("VXX", "UVXY", "SVXY"):
        marked += [{"symbol": fund, "mark": 25}, {"underlying": fund, "type": "call", "expiry": 0.2, "mark": 2}]
    others = [
        each | {"strike": rng.uniform(25, 35)} if "call" in each.values() else each
        for each in rng.choice(marked, size // 5)
    ]
    return [
        *random_book(fit, size // 2),
        *(each | {"quantity": int(rng.integers(-99, 99))} for each in (*spx, *others)),
    ]


def books(files):
    """A cold request has a new seed, so that no cache has seen it."""
    reference, seeds = timed(plain.table_1)[0], itertools.count(1)

    def seconds(service, make, fit, size, seed):
        request = {"positions": make(fit, size), "fit": fit, "seed": seed}
        taken, answer = timed(lambda: service.risk(request))
        assert len(answer["positions"]) == size
        return taken

    def rows(service, chain, quotes):
        fit = first_fit(chain.files)[1] if quotes == "both" else vixbounds.calibrate(chain.market, fit="vix")
        fit = fit.model_dump(mode="json")
        for name, make in (("VIX", random_book), ("mixed", mixed_book)):
            # Grids do not depend on the seed, so the model moves too, by far too little to matter.
            fit["model"]["kappa"] *= 1 + 1e-12
            first, second = next(seeds), next(seeds)
            runs = (1000, first), (1000, first), (10_000, second)
            cold, again, large = (seconds(service, make, fit, *each) for each in runs)
            yield chain.day, quotes, name, cold, cold / reference, again / reference, large / cold

    header = ["day", "fit", "book", "1,000 positions, cold, s", "plain runs", "from the cache", "10,000 over 1,000"]
    chains = [chain for chain in chains_by_day(files) if chain.market.expiries_of("VIX")]
    with serving(workers=2) as service:
        found = (row for chain in chains for quotes in ("vix", "both") for row in rows(service, chain, quotes))
        table(f"The default ladder over HTTP, beside a plain run of {reference:.2f} s", header, found)


if __name__ == "__main__":
    folder = Path(sys.argv.pop(1)) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    files = sorted(filter(Path.is_file, folder.iterdir())) if folder else EXAMPLES
    run_sections([hedges, explained, by_hand, fade, books], tuple(files))
