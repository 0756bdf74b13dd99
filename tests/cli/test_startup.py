"""What the command loads. `benchmarks/startup.py` times it."""

import re
import subprocess

import pytest

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import COMMAND

HEAVY = {"scipy.stats", "scipy.optimize", "scipy.interpolate", "scipy.linalg", "pandas", "openpyxl", "holidays"}
HEAVY |= {"dateutil", "httpx", "fastapi", "tqdm", "distributed", "redis", "vixbounds.readers", "vixbounds.calibration"}


def imports(*arguments):
    run = subprocess.run([COMMAND[0], "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True)
    assert run.returncode == 0
    return run.stdout, set(re.findall(r"\| +([\w.]+)$", run.stderr, re.MULTILINE))


@pytest.mark.parametrize(("flag", "expected"), [("--help", "calibrate"), ("--version", vixbounds.__version__)])
def test_help_and_version_do_not_load_numpy(flag, expected):
    output, modules = imports(flag)
    assert expected in output
    assert "argparse" in modules
    assert "numpy" not in modules


@pytest.mark.parametrize("example", ["heston", "cev_heston", "three_halves"])
def test_a_small_job_loads_nothing_heavy(example):
    _, modules = imports("price", ROOT / f"examples/{example}.json")
    assert "numpy" in modules
    assert {heavy for heavy in HEAVY for module in modules if f"{module}.".startswith(f"{heavy}.")} == set()
