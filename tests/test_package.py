"""The public surface, the layers and the wheel."""

import ast
import graphlib
import subprocess
import sys
import zipfile

import pytest

import vixbounds
from benchmarks.cases import ROOT, request_for
from benchmarks.harness import serving

LAYERS = ["schema", "engine", "market", "readers", "grids", "processes", "models", "payoffs", "methods", "pricing"]
LAYERS += ["fits", "calibration", "risks", "runtime", "library", "api", "cli"]


def test_the_public_names_are_these():
    names = [
        "Book",
        "CalibrationResult",
        "Concave",
        "Features",
        "GeneralModel",
        "InvalidRequestError",
        "Market",
        "MarkovModel",
    ]
    names += [
        "Move",
        "PriceResult",
        "RiskResult",
        "Step",
        "Traits",
        "VixboundsError",
        "calibrate",
        "price",
        "read_book",
        "read_quotes",
        "report",
        "risk",
    ]
    assert [getattr(vixbounds, name).__name__ for name in vixbounds.__all__] == names


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_beneath_it(layer):
    trees = [ast.parse(path.read_text()) for path in (ROOT / "app/vixbounds" / layer).rglob("*.py")]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    used = {module.split(".")[1] for module in modules if module.startswith("vixbounds.")}
    assert used
    assert used.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    home = ROOT / "app"
    paths = {".".join(path.relative_to(home).with_suffix("").parts): path for path in home.rglob("*.py")}
    graph = {}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        used = {each for node in nodes for each in (node.module, *(f"{node.module}.{a.name}" for a in node.names))}
        graph[name] = used & paths.keys() - {name}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)


def test_a_wheel_serves_prices_the_page_and_the_examples(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    python = ["env", f"PYTHONPATH={tmp_path / 'site'}", sys.executable]
    home = subprocess.check_output([*python, "-c", "import vixbounds; print(vixbounds.__file__)"], text=True)
    assert home.startswith(str(tmp_path))
    with serving([*python, "-m", "vixbounds"], workers=1) as installed:
        assert installed.price(request_for("paper"))["converged"]
        assert all(installed.http.get(path).is_success for path in ("/", "/page/main.js", "/page/plotly.min.js"))
        assert "cev_heston_paper" in installed.http.get("/openapi.json").text
