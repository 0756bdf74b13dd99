"""Leverage fitted to the SPX: python -m benchmarks.leverage [FOLDER] [SECTION...]

FOLDER holds downloaded quotes, of which every SPX chain is used. Without it, the synthetic example chain is.
"""

import contextlib
import dataclasses
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import QuantLib as ql  # noqa: N813

import vixbounds
from benchmarks import plain
from benchmarks.cases import ROOT
from benchmarks.harness import COMMAND, measured
from benchmarks.index_paths import simulated_prices
from benchmarks.report import run_sections, table, timed
from vixbounds.calibration.summary import central
from vixbounds.engine.resources import Resources
from vixbounds.market.quotes import Smile
from vixbounds.methods.spx.on_grid import grid_prices
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.processes.leverage import Bilinear, LeverageSurface
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline

LOCAL = {"type": "lsv", "eta": 0}
HESTON = {"type": "lsv", "v0": 0.03, "kappa": 3, "theta": 0.05, "eta": 0.9, "rho": -0.75}
TWO_FACTORS = {"type": "bergomi", "omega": 3.5, "k1": 5.35, "k2": 0.28, "theta": 0.245, "rho1": -0.7, "rho2": -0.45}
MODELS = {"local volatility": LOCAL, "lsv": {"type": "lsv"}, "bergomi": {"type": "bergomi"}}


def spx_chains(folder):
    """Each file that holds the SPX alone, with its market: the one with the most quotes last."""
    found = []
    for path in sorted(folder.iterdir()) if folder else [ROOT / "examples/spx_quotes.csv"]:
        with contextlib.suppress(vixbounds.InvalidRequestError):
            if not (market := vixbounds.read_quotes(path)).expiries_of("VIX"):
                found.append((path, market))
    return sorted(found, key=lambda chain: sum(len(expiry.smile().strike) for expiry in chain[1].expiries))


def by_command(path, model):
    """The seconds, the peak megabytes of all the processes together, and the result of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        start, output = Path(folder, "start.json"), Path(folder, "result.json")
        start.write_text(json.dumps(model))
        command = [*COMMAND, "calibrate", path, "--model", start, "--fit", "spx", "--output", output]
        return *measured(command), json.loads(output.read_text())


def chains(found):
    yardstick = timed(plain.table_1)[0]

    def row(path, name, model):
        seconds, memory, result = by_command(path, model)
        [fit], instruments = result["fit"]["markets"], [{"type": "future", "expiry": 0.25}]
        instruments += [{"type": "call", "expiry": 0.25, "strike": strike} for strike in (15, 20, 30, 50)]
        request = {"model": result["model"], "instruments": instruments}
        vix_seconds, vix = timed(lambda: vixbounds.price(request, workers=os.cpu_count()))
        width = max(each.interval[1] - each.interval[0] for each in vix.results) / 2
        return (
            *(path.name[:28], name, fit["count"], f"{fit['inside']:.1%}", 100 * (fit["core_vol_error"] or np.nan)),
            *(seconds / yardstick, round(memory), len(json.dumps(request, indent=4)) // 1000),
            f"±{width:.4f}{'' if vix.converged else ', not converged'}",
            vix_seconds / yardstick,
        )

    cases = [(path, name, model) for path, _ in found for name, model in MODELS.items()]
    cases.append((found[-1][0], "bergomi, two factors", TWO_FACTORS))
    header = ["File", "Model", "Quotes", "Inside", "Core error, volatility points", "Plain runs", "MB", "Request, kB"]
    header += ["VIX at three months", "Its plain runs"]
    table(f"The whole command, beside a plain run of {yardstick:.1f} s", header, (row(*case) for case in cases))


def up_to(market, years):
    return market.model_copy(update={"expiries": tuple(each for each in market.expiries if each.expiry <= years)})


def simulation(found):
    """Are the reported prices the returned model's?"""
    path, market = found[-1]
    market = up_to(market, 0.26)
    smiles = [expiry.smile() for expiry in market.expiries]

    def row(name, model):
        result = vixbounds.calibrate(market, model=model, fit="spx")
        reported = np.split(np.array([q.price for q in result.quotes]), np.cumsum([len(s.strike) for s in smiles])[:-1])
        strikes = {smile.expiry: smile.strike / smile.forward for smile in smiles}
        simulated, differences, errors = simulated_prices(result.model.model_dump(), strikes, 200_000, 1 / 2000), [], []
        for smile, prices in zip(smiles, reported, strict=True):
            mean, error = smile.discount * smile.forward * simulated[smile.expiry]
            vols = smile.vol(prices)
            differences += [*(smile.vol(mean) - vols)[core(smile, vols)]]
            errors += [*(error / smile.vega(vols))[core(smile, vols)]]
        return name, len(errors), points(differences), points(errors)

    table(
        f"The reported prices of {path.name} to three months, against 200,000 Euler paths at 2000 steps a year",
        ["Model", "Quotes", "Difference, volatility points", "Standard error"],
        (row(*case) for case in (("lsv", HESTON), ("bergomi, two factors", TWO_FACTORS))),
    )


def core(smile, vols):
    return central(smile, vols) & (smile.expiry > 6.5 / 365)


def on_meshes(diffusion, smiles):
    options = [IndexOptions(smile.expiry, smile.strike / smile.forward) for smile in smiles]
    tables = grid_prices(diffusion, options, Resources(Inline(), CoefficientCache(0)))
    return [smile.discount * smile.forward * table[0] for smile, table in zip(smiles, tables, strict=True)]


def points(errors):
    return 100 * float(np.sqrt(np.mean(np.square(errors))))


def in_quantlib(model, scale=1.0):
    """The day, Heston with the variance of `HESTON`, and the model's leverage times `scale`."""
    ql.Settings.instance().evaluationDate = today = ql.Date(4, 1, 2027)
    surface, days = model.leverage, ql.Actual365Fixed()
    values = ql.Matrix((scale * np.array(surface.values)).T.tolist())
    leverage = ql.FixedLocalVolSurface(today, list(surface.times), list(surface.spots), values, days)
    leverage.enableExtrapolation()
    flat, spot = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days)), ql.SimpleQuote(model.spot)
    variance = [HESTON[name] for name in ("v0", "kappa", "theta", "eta", "rho")]
    return today, ql.HestonProcess(flat, flat, ql.QuoteHandle(spot), *variance), leverage


def solver(found):
    """The same question, put to QuantLib's finite differences, which have no noise."""
    path, market = found[-1]
    model = vixbounds.calibrate(up_to(market, 0.3), model=HESTON | {"vol_floor": 0}).model
    _, process, leverage = in_quantlib(model)
    # The mesh of FdHestonVanillaEngine stops short of the left wing, which moves a far put by a tenth of a point.
    x, v = np.log(model.spot) + 0.05 * np.sinh(np.linspace(-4.8, 3.4, 400)), 0.01 * np.sinh(np.linspace(0, 3, 60)) ** 2
    mesh = ql.FdmMesherComposite(ql.Predefined1dMesher(x.tolist()), ql.Predefined1dMesher(v.tolist()))

    def price(kind, strike, days):
        payoff = ql.FdmLogInnerValue(ql.PlainVanillaPayoff(kind, strike), mesh, 0)
        conditions = ql.FdmBoundaryConditionSet(), ql.FdmStepConditionComposite([], ql.FdmStepConditionVector())
        problem = ql.FdmSolverDesc(mesh, *conditions, payoff, days / 365, 400, 0)
        solved = ql.FdmHestonSolver(process, problem, ql.FdmSchemeDesc.Hundsdorfer(), None, leverage)
        return solved.valueAt(model.spot, model.v0)

    def row(days):
        strikes = model.spot * np.exp(np.sqrt(days / 365) * np.array([-0.35, -0.15, 0, 0.15]))
        smile = Smile(days / 365, model.spot, 1.0, strikes, strikes, strikes)
        theirs = np.array([price(1 if strike >= model.spot else -1, strike, days) for strike in strikes])
        return days, *(100 * (smile.vol(theirs) - smile.vol(*on_meshes(model.diffusion(), [smile])))).tolist()

    title = f"QuantLib's FdmHestonSolver less vixbounds, in volatility points, for lsv fitted to {path.name}"
    table(title, ["Days", "Far put", "Put", "At the money", "Call"], map(row, (14, 91)))


def quantlib_leverage(local, horizon, steps, bins, paths):
    """The seconds that HestonSLVMCModel takes on this local volatility, and its leverage with every row kept."""
    (today, process, vol), surface = in_quantlib(local, np.sqrt(local.v0)), local.leverage
    end = today + int(365 * horizon) + 1
    model = ql.HestonSLVMCModel(vol, ql.HestonModel(process), ql.MTBrownianGeneratorFactory(1), end, steps, bins, paths)
    seconds, leverage = timed(model.leverageFunction)
    times = np.linspace(0, (end - today) / 365, int((end - today) / 365 * steps) + 1)
    values = [[leverage.localVol(time, level, True) for level in surface.spots] for time in times.tolist()]
    return seconds, LeverageSurface.model_construct(times=tuple(times), spots=surface.spots, values=values)


def quantlib(found):
    """QuantLib is handed the local volatility, and both surfaces are priced on the same fresh meshes."""
    path, market = found[-1]
    market = up_to(market, 1.0)
    smiles = [expiry.smile() for expiry in market.expiries]
    local = vixbounds.calibrate(market, model=LOCAL).model
    seconds, ours = timed(lambda: vixbounds.calibrate(market, model=HESTON, workers=1).model)

    def row(name, seconds, surface):
        diffusion = dataclasses.replace(ours.diffusion(), leverage=Bilinear(surface, ours.spot), breaks=surface.times)
        errors, inside = [], []
        for smile, prices in zip(smiles, on_meshes(diffusion, smiles), strict=True):
            vols = smile.vol(smile.mid)
            errors += [*(smile.vol(prices) - vols)[core(smile, vols)]]
            inside += [*((smile.bid <= prices) & (prices <= smile.ask))]
        return name, seconds, points(errors), f"{np.mean(inside):.1%}"

    def rows():
        yield row("vixbounds, with its local volatility and repricing", seconds, ours.leverage)
        for steps, bins, paths in ((365, 201, 2**15), (730, 201, 2**16)):
            name = f"QuantLib, {steps} steps a year and {paths} paths"
            yield row(name, *quantlib_leverage(local, smiles[-1].expiry, steps, bins, paths))

    header = ["Calibration", "Seconds", "Core error, volatility points", "Inside"]
    table(f"{path.name} to one year, on one core", header, rows())


if __name__ == "__main__":
    given = Path(sys.argv.pop(1)) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    run_sections([chains, simulation, solver, quantlib], spx_chains(given))
