"""Fits to the SPX and the VIX at once. python -m benchmarks.joint [FOLDER] [SECTION...]

The folder holds quotes as downloaded, under any names: files are paired by the day that they are read to be of.
Without one, the two synthetic example chains are used.
"""

import collections
import contextlib
import functools
import itertools
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import vixbounds
from benchmarks import plain, soundness
from benchmarks.calibration import Chain
from benchmarks.cases import ROOT
from benchmarks.harness import COMMAND, free_port, measured, serving, started
from benchmarks.index_paths import simulated_prices, simulated_sensitivity, simulated_vix_calls
from benchmarks.report import run_sections, table, timed
from vixbounds.calibration.summary import central
from vixbounds.market.calendar import WINDOW, settlement_date
from vixbounds.market.quotes import Quote

EXAMPLES = [ROOT / "examples" / name for name in ("spx_quotes.csv", "quotes.csv")]
WEEK, SEVEN_MONTHS = 6.5 / 365, 0.6
FIGURES = ["SPX inside", "SPX, vol points", "VIX inside", "worst future", "bid options at zero"]
_FEWEST_EXPIRIES = 5


def chains_by_day(files):
    """For each day with a whole SPX chain, that chain, together with the day's VIX chain if there is one."""
    days = collections.defaultdict(dict)
    for file in files:
        with contextlib.suppress(vixbounds.InvalidRequestError):
            chain = Chain((file,), vixbounds.read_quotes(file))
            for underlying in ("SPX", "VIX"):
                smiles = sum(each.smile().strike.size > 0 for each in chain.market.expiries_of(underlying))
                if chain.market.valuation_date and smiles >= _FEWEST_EXPIRIES:
                    days[chain.day][underlying] = file
    groups = [tuple(dict.fromkeys(found.values())) for _, found in sorted(days.items()) if "SPX" in found]
    return [Chain(group, vixbounds.read_quotes(group)) for group in groups]


def errors(market, result):
    """Root mean squares from one week to seven months. The SPX is from 2% to 98% delta, and its wings are the rest."""
    priced = collections.defaultdict(list)
    for quote in result.quotes:
        priced[quote.underlying, quote.expiry].append((quote.price, *quote.interval))
    spx, widths, wings, futures, options = columns = [[] for _ in range(5)]
    for expiry in (each for each in market.expiries if WEEK < each.expiry <= SEVEN_MONTHS):
        smile, (price, low, high) = expiry.smile(), np.reshape(priced[expiry.underlying, expiry.expiry], (-1, 3)).T
        if expiry.underlying == "VIX":
            futures.append(price[0] - (expiry.future().bid + expiry.future().ask) / 2)
            options += list(price[1:] - smile.mid)
        else:
            vol = smile.vol(smile.mid)
            error, core = 100 * (smile.vol(price) - vol), central(smile, vol)
            spx += list(error[core])
            widths += list((50 * (high - low) / smile.vega(vol))[core])
            wings += list(error[~core])
    return [float(np.sqrt(np.mean(np.square(column)))) if column else "" for column in columns]


def to_seven_months(market):
    """The SPX goes on through the last VIX window."""
    last = {"VIX": SEVEN_MONTHS, "SPX": SEVEN_MONTHS + 0.1}
    kept = tuple(each for each in market.expiries if WEEK < each.expiry < last[each.underlying])
    return market.model_copy(update={"expiries": kept})


def moved(market):
    """A day has passed, the index is down 0.5%, the VIX futures are up 2%, and so is every implied volatility."""
    return requoted(market, days=1, index=0.995, future=1.02, spx_vol=1.02, vix_vol=1.02)


def requoted(market, days=0, index=1, future=1, spx_vol=1, vix_vol=1, spread=1, wings=1):
    """The market some days on, with its levels, volatilities, spreads and SPX log-strikes multiplied by these."""

    def changed(expiry):
        smile, (scale, vol) = expiry.smile(), (future, vix_vol) if expiry.underlying == "VIX" else (index, spx_vol)
        strike = (
            scale * smile.strike * (smile.strike / smile.forward) ** (wings - 1 if expiry.underlying == "SPX" else 0)
        )
        after = replace(smile, expiry=smile.expiry - days / 365, forward=scale * smile.forward, strike=strike)
        mids, halves = after.price(vol * smile.vol(smile.mid)), spread * (smile.ask - smile.bid) / 2
        rows = zip(after.is_call, after.strike, np.maximum(mids - halves, mids / 4), mids + halves, strict=True)
        quotes = [Quote(type="call" if call else "put", strike=k, bid=bid, ask=ask) for call, k, bid, ask in rows]
        return dict(expiry) | {"date": None, "expiry": after.expiry, "forward": after.forward, "quotes": quotes}

    return vixbounds.Market.model_validate({"expiries": [changed(expiry) for expiry in market.expiries]})


def figures(result):
    spx, vix = result.fit.markets
    zeros = sum(quote.price < soundness.ZERO_PRICE for quote in result.quotes)
    return f"{spx.inside:.1%}", 100 * spx.core_vol_error, f"{vix.inside:.1%}", abs(vix.future_error), zeros


def by_command(market, start="lsv_ou", *flags):
    """Returns the seconds and megabytes of the whole command, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        (quotes := Path(folder, "market.json")).write_text(market.model_dump_json())
        if not isinstance(start, str):
            (saved := Path(folder, "fit.json")).write_text(start.model_dump_json())
        model, output = start if isinstance(start, str) else saved, Path(folder, "result.json")
        cost = measured([*COMMAND, "calibrate", quotes, "--model", model, "--output", output, *flags])
        return cost, vixbounds.CalibrationResult.model_validate_json(output.read_text())


@functools.cache
def first_fit(files):
    return by_command(to_seven_months(vixbounds.read_quotes(files)))


def _timed_table(title, runs):
    """The machine's speed drifts over minutes, so a plain run follows each fit."""
    rows = ((day, label, *figures(fit), *cost, cost[0] / timed(plain.table_1)[0]) for day, label, (cost, fit) in runs)
    table(title, ["day", "", *FIGURES, "s", "MB", "plain runs"], rows)


def fits(chains):
    def runs(chain):
        yield "from nothing", (first := first_fit(chain.files))
        yield "a moved market, from that fit", by_command(moved(to_seven_months(chain.market)), first[1])

    _timed_table("lsv_ou to seven months", ((chain.day, *run) for chain in chains for run in runs(chain)))


def whole_downloads(chains):
    runs = ((chain.day, name, by_command(chain.market, name)) for name in ("lsv_ou", "quintic_ou") for chain in chains)
    _timed_table("Every expiry", runs)


def between_quotes(chains):
    def row(chain):
        market, (_, result) = to_seven_months(chain.market), first_fit(chain.files)
        sensitivities = [each.index_sensitivity for each in result.fit.expiries if each.underlying == "VIX"]
        listed = market.expiries_of("VIX")
        times = np.union1d(
            [each.expiry for each in listed], np.linspace(0, listed[-1].expiry + WINDOW, 11)[1:]
        ).tolist()
        before, after = (soundness.futures(fit.model, times) for fit in (result, by_command(market, result)[1]))
        past_the_last, hidden = before[-1] - listed[-1].forward, soundness.worst_hidden_variance(market, result)
        return chain.day, past_the_last, hidden, np.abs(after - before).max(), sensitivities[0], sensitivities[-1]

    header = ["day", "a month past the last future", "√E[VIX²] less the options'", "move on a restart"]
    table("Where there is no quote", [*header, "first future's move for 1%", "last future's"], map(row, chains))


def left_out(chains):
    """Each fit takes a while, so only the middle one of the monthly expiries is left out."""

    def row(chain):
        market = to_seven_months(chain.market)
        position = statistics.median_low(soundness.monthlies(market))
        errors = soundness.left_out_errors(market, "lsv_ou", position, "both") * [1, 1, 100, 100]
        return chain.day, market.expiries_of("VIX")[position].date, *errors.tolist()

    header = ["day", "expiry", "future's error", "a line's", "at-the-money volatility's error, points", "a line's"]
    table("With a monthly VIX expiry left out", header, map(row, chains))


def cached_chain(chains):
    """All the VIX quotes are priced in the day's `lsv`. Then other strikes are, here and by a replica through Redis."""
    reference, port, seeds = timed(plain.table_1)[0], free_port(), itertools.count(1)

    def row(chain, service, replica):
        fit = vixbounds.calibrate(chain.market, "lsv").model_dump(mode="json")
        quoted = [
            {name: quote[name] for name in ("type", "expiry", "strike")}
            for quote in fit["quotes"]
            if quote["underlying"] == "VIX"
        ]
        others = [each | {"strike": each["strike"] and each["strike"] + 0.25} for each in quoted]

        def runs(seed):
            request = {"model": fit["model"], "seed": seed}
            for server, instruments in ((service, quoted), (service, others), (replica, others)):
                seconds, answer = timed(functools.partial(server.price, request | {"instruments": instruments}))
                assert answer["converged"]
                caches.append(answer["run"]["cache"])
                yield seconds

        caches = []
        cold, again, shared = np.median([list(runs(next(seeds))) for _ in range(3)], axis=0).tolist()
        return (
            chain.day,
            len(quoted),
            cold,
            cold / reference,
            again / cold,
            shared / cold,
            f"{caches.count('hit')} of 6",
        )

    header = [
        "day",
        "instruments",
        "cold, s",
        "plain runs",
        "other strikes, over cold",
        "through Redis, over cold",
        "hits",
    ]
    settings = {"workers": 2, "redis_url": f"redis://127.0.0.1:{port}"}
    redis = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with started(redis), serving(**settings) as service, serving(**settings) as replica:
        rows = (row(chain, service, replica) for chain in chains)
        table(f"A chain to 0.005 over HTTP, beside a plain run of {reference:.2f} s", header, rows)


def simulation(chains):
    """The first monthly expiries are priced by a simulation that shares no code with the grids."""

    def rows(chain):
        market, (_, result) = to_seven_months(chain.market), first_fit(chain.files)
        model, step = result.model.model_dump(mode="json"), 1 / (365 * 24)
        for underlying in ("SPX", "VIX"):
            expiry = next(each for each in market.expiries_of(underlying) if each.expiry > 25 / 365)
            quotes = [q for q in result.quotes if (q.underlying, q.expiry) == (underlying, expiry.expiry) and q.strike]
            if underlying == "SPX":
                quotes = [quote for quote in quotes if quote.price > 1][::10]
                strikes = {expiry.expiry: [quote.strike / expiry.forward for quote in quotes]}
                simulated, stderr = expiry.forward * simulated_prices(model, strikes, 400_000, step)[expiry.expiry]
                ours = np.array([quote.price for quote in quotes]) / expiry.discount
            else:
                calls = [quote for quote in quotes if quote.type == "call" and quote.price > 0.1][::4]
                simulated, stderr = simulated_vix_calls(model, expiry.expiry, [0, *(q.strike for q in calls)], step)
                ours = [*soundness.futures(result.model, [expiry.expiry]), *(q.price / expiry.discount for q in calls)]
            gaps = np.abs(simulated - ours)
            yield chain.day, underlying, len(gaps), gaps.max(), stderr.max(), (gaps / stderr).max()

    header = ["day", "market", "prices", "largest gap, points", "largest standard error", "largest gap over its own"]
    table("Against an independent simulation", header, (row for chain in chains for row in rows(chain)))


def dynamics(chains):
    """The first three monthlies' sensitivities over history's, with the target and without it."""

    def rows(chain):
        market = to_seven_months(chain.market)
        monthlies = [each.expiry for each in market.expiries_of("VIX") if is_monthly(each.date)][:3]
        fits = {"on": first_fit(chain.files)[1], "off": by_command(market, "lsv_ou", "--weights", "dynamics=0")[1]}
        for target, result in fits.items():
            moves = [each for each in result.fit.expiries if each.underlying == "VIX" and each.expiry in monthlies]
            ratios = ", ".join(f"{each.index_sensitivity / each.historical_sensitivity:.2f}" for each in moves)
            slope, stderr = simulated_sensitivity(result.model.model_dump(mode="json"), monthlies[0], 1 / (365 * 24))
            spx, _, vix, *_ = figures(result)
            yield chain.day, target, spx, vix, ratios, moves[0].index_sensitivity, slope, stderr

    header = ["day", "target", "SPX inside", "VIX inside", "over history's", "front month", "simulated", "its error"]
    table("How the futures move with the index", header, (row for chain in chains for row in rows(chain)))


def is_monthly(day):
    return day == settlement_date(day.year, day.month)


def harsh_days(_):
    """Synthetic markets that are hard to fit, made from the example chains. They show whether a change hurts."""
    market = to_seven_months(vixbounds.read_quotes(EXAMPLES))
    days = {
        "as they are": market,
        "spreads a quarter as wide": requoted(market, spread=0.25),
        "every volatility and future doubled": requoted(market, spx_vol=2, wings=2, future=2),
        "futures 8% dearer than the SPX implies": requoted(market, future=1.08),
        "futures 4% cheaper": requoted(market, future=0.96),
        "VIX volatilities up by half": requoted(market, vix_vol=1.5),
    }
    _timed_table("Harsh synthetic days", (("synthetic", name, by_command(day)) for name, day in days.items()))


def weights(chains):
    def row(chain, spx, vix):
        result = vixbounds.calibrate(to_seven_months(chain.market), "lsv_ou", weights={"spx": spx, "vix": vix})
        return chain.day, f"{spx} : {vix}", *figures(result)

    rows = (row(chain, *ratio) for chain in chains for ratio in ((10, 1), (1, 10)))
    table("The trade-off between the markets", ["day", "SPX : VIX", *FIGURES], rows)


if __name__ == "__main__":
    folder = Path(sys.argv.pop(1)) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    files = sorted(filter(Path.is_file, folder.iterdir())) if folder else EXAMPLES
    with_both = [chain for chain in chains_by_day(files) if chain.market.expiries_of("VIX")]
    sections = [
        fits,
        dynamics,
        harsh_days,
        between_quotes,
        left_out,
        cached_chain,
        simulation,
        whole_downloads,
        weights,
    ]
    run_sections(sections, with_both)
