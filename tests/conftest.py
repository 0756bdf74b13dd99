import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import serving

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail, not skip, when Redis or Chromium is missing")


def pytest_configure():
    for name in [name for name in os.environ if name.startswith("VIXBOUNDS_")]:
        del os.environ[name]


@pytest.fixture(scope="session")
def program(pytestconfig):
    """Finds a program that pip cannot install, under any of its names."""

    def find(*names):
        if found := next(filter(None, map(shutil.which, names)), None):
            return found
        return (pytest.fail if pytestconfig.getoption("--no-skips") else pytest.skip)(f"{names[0]} is not installed")

    return find


@pytest.fixture(scope="session")
def service():
    """Shared by the tests that do it no harm."""
    with serving(workers=2) as running:
        yield running


@pytest.fixture(scope="session")
def synthetic_chain():
    return (ROOT / "examples/quotes.csv").read_bytes()


@pytest.fixture(scope="session")
def synthetic_fit(synthetic_chain):
    """The library's, on one core, for the other interfaces to match."""
    return vixbounds.calibrate(vixbounds.read_quotes(synthetic_chain), model="bergomi", workers=1)
