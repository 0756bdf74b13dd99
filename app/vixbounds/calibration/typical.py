"""Where each fit starts, for the parameters that the user leaves out. Their ranges are the models' own."""

from typing import Any

from vixbounds.processes.leverage import LeverageSurface

_HESTON = {"v0": 0.04, "kappa": 3.0, "theta": 0.05, "eta": 0.8, "rho": -0.7}
_PRICE_JUMPS = {"intensity": 1.0, "mean": -0.05, "stdev": 0.05}
_JUMPS = _PRICE_JUMPS | {"variance_mean": 0.05, "coupling": -0.4}

TYPICAL: dict[str, dict[str, Any]] = {
    "heston": _HESTON | {"jumps": _JUMPS},
    "cev_heston": _HESTON | {"alpha": 0.8, "jumps": _JUMPS},
    "lsv": _HESTON | {"spot": 100.0, "leverage": LeverageSurface(times=(0,), spots=(100,), values=((1,),))},
    "three_halves": {"v0": 0.04, "kappa": 40.0, "theta": 0.06, "eta": 10.0, "rho": -0.7, "jumps": _PRICE_JUMPS},
    "bergomi": {
        "forward_variance": 0.04,
        "omega": 3.0,
        "k1": 3.0,
        "k2": 0.3,
        "theta": 0.0,
        "rho12": 0.0,
        "mixture": {"omega": 10.0, "weight": 0.1},
    },
    "rough_bergomi": {"forward_variance": 0.04, "hurst": 0.1, "eta": 1.9, "rho": -0.7},
    "quintic_ou": {
        "forward_variance": 0.04,
        "lambda_x": 30.0,
        "lambda_y": 1.5,
        "theta": 0.8,
        "alpha": (1.0, 4.0, 0.0, 10.0, 0.0, 300.0),
        "rho": -0.9,
    },
}
"""A group, such as `jumps`, is filled in only if the user gives some of it."""
