"""Fits are measured where there is no quote. python -m benchmarks.soundness [FOLDER] [MODEL...] [SECTION...]

The folder holds quotes as downloaded, under any names. Without one, the synthetic example chain is used.
"""

import functools
import math
import sys
from pathlib import Path

import numpy as np

import vixbounds
from benchmarks.calibration import vix_chains
from benchmarks.cases import ROOT
from benchmarks.report import run_sections, table
from vixbounds.calibration.models import RECORDS
from vixbounds.fits.misses import ZERO_PRICE
from vixbounds.market.black import implied_deviation
from vixbounds.market.calendar import WINDOW
from vixbounds.market.strip import implied_root_mean_square

MODELS = ["lsv_ou", "bergomi", "quintic_ou"]
_MONTHLY_GAP = 25 / 365  # a weekly expiry has nearer neighbours


def fit(market, model, quotes="vix"):
    return vixbounds.calibrate(market, model, fit=quotes, workers=1 if quotes == "vix" else -1)


def priced(model, instruments):
    return vixbounds.price(model=model, instruments=instruments, method={"tolerance": 0.005}, workers=1)


def futures(model, expiries):
    result = priced(model, [{"type": "future", "expiry": expiry} for expiry in expiries])
    return np.array([entry.price for entry in result.results])


def quoted_vol(expiry):
    smile = expiry.smile()
    return float(np.interp(smile.forward, smile.strike, smile.vol(smile.mid)))


def monthlies(market):
    """Returns the positions of the expiries that have a neighbour about a month away on each side."""
    gaps = np.diff([expiry.expiry for expiry in market.expiries_of("VIX")])
    return (1 + np.flatnonzero(np.minimum(gaps[:-1], gaps[1:]) > _MONTHLY_GAP)).tolist()


def left_out_errors(market, model, position, quotes="vix"):
    """Returns the errors of the model and of a straight line in the future, and then in the at-the-money volatility."""
    before, hidden, after = market.expiries_of("VIX")[position - 1 : position + 2]
    rest = market.model_copy(update={"expiries": tuple(each for each in market.expiries if each is not hidden)})
    fitted = fit(rest, model, quotes).model
    [future] = futures(fitted, [hidden.expiry])
    [call] = priced(fitted, [{"type": "call", "expiry": hidden.expiry, "strike": future}]).results
    vol = implied_deviation(np.array(call.price), future, future) / math.sqrt(hidden.expiry)
    line = functools.partial(np.interp, hidden.expiry, [before.expiry, after.expiry])
    of_futures = np.array([future, line([before.forward, after.forward])]) - hidden.forward
    return np.append(of_futures, np.array([vol, line([quoted_vol(before), quoted_vol(after)])]) - quoted_vol(hidden))


def step_past_the_last(market, result):
    last = market.expiries_of("VIX")[-1]
    return float(futures(result.model, [last.expiry + WINDOW])[0] - last.forward)


def root_mean_square(model, expiry):
    """It is exact for a forward variance curve, whose far tail no simulation need reach."""
    if curve := dict(model).get("forward_variance"):
        edges = np.clip([0, *curve.times[:-1], np.inf], expiry, expiry + WINDOW)
        return 100 * math.sqrt(np.diff(edges) @ curve.values / WINDOW)
    square = {"type": "power", "exponent": 2, "expiry": expiry}
    return math.sqrt(vixbounds.price(model=model, instruments=[square], method={"tolerance": 0.1}).results[0].price)


def worst_hidden_variance(market, result):
    """Returns the widest gap between the model's √E[VIX²] and the options'."""
    expiries = market.expiries_of("VIX")
    gaps = [root_mean_square(result.model, each.expiry) - implied_root_mean_square(each.smile()) for each in expiries]
    return max(filter(math.isfinite, gaps), key=abs, default=math.nan)


def priced_at_zero(result):
    return sum(quote.price < ZERO_PRICE for quote in result.quotes if quote.underlying == "VIX")


def restart_move(market, result):
    """Returns the most that a restart moves a future, listed or not, up to a month past the last."""
    listed = [expiry.expiry for expiry in market.expiries_of("VIX")]
    expiries = np.union1d(listed, np.linspace(0, listed[-1] + WINDOW, 21)[1:]).tolist()
    return float(np.abs(futures(fit(market, result).model, expiries) - futures(result.model, expiries)).max())


def whole_chains(chains, models):
    def row(chain, model):
        market, result = chain.market, fit(chain.market, model)
        figures = step_past_the_last(market, result), worst_hidden_variance(market, result), priced_at_zero(result)
        return model, chain.day, f"{result.fit.markets[-1].inside:.1%}", *figures, restart_move(market, result)

    header = ["model", "day", "inside", "a month past the last future", "√E[VIX²] less the options'"]
    header += ["bid options at zero", "move on a restart"]
    table("Fitted to the whole chain", header, (row(chain, model) for model in models for chain in chains))


def left_out(chains, models):
    def row(chain, model):
        errors = [left_out_errors(chain.market, model, position) for position in monthlies(chain.market)]
        future, future_line, vol, vol_line = np.sqrt(np.mean(np.square(errors), axis=0)).tolist()
        return model, chain.day, len(errors), future, future / future_line, 100 * vol, vol / vol_line

    header = ["model", "day", "expiries", "rms future", "over a line's", "rms at-the-money vol points", "over a line's"]
    rows = (row(chain, model) for model in models for chain in chains if monthlies(chain.market))
    table("With each monthly expiry left out in turn", header, rows)


if __name__ == "__main__":
    folder = Path(sys.argv.pop(1)) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    files = sorted(filter(Path.is_file, folder.iterdir())) if folder else [ROOT / "examples" / "quotes.csv"]
    named = [word for word in sys.argv[1:] if word in RECORDS]
    sys.argv[1:] = [word for word in sys.argv[1:] if word not in named]
    run_sections([whole_chains, left_out], vix_chains(files), named or MODELS)
