"""From a book's file to its risk, on the command line and in Python."""

import csv
import io
import json
from pathlib import Path

import pandas as pd
import pytest

import vixbounds
from benchmarks.harness import numbers
from tests.risks.books import EXAMPLE, codes, flat_market
from vixbounds.cli.main import main

SCENARIOS = [{"name": "March", "months": {"VXH27": 2}}, {"futures": -1, "days": 1}]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, run, synthetic_fit):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(run("example positions"))
    Path("fit.json").write_text(synthetic_fit.model_dump_json())
    Path("scenarios.json").write_text(json.dumps(SCENARIOS))


def test_the_command_gives_what_the_library_gives_from_paths_and_from_objects(run, where, synthetic_fit):
    flags = "--model fit.json --since fit.json --compare fit.json --scenarios scenarios.json --seed 3 --tolerance 0.01"
    printed = numbers(json.loads(run(f"risk book.csv {flags} --json {where}")))
    fields = {"seed": 3, "tolerance": 0.01}
    paths = {"since": "fit.json", "compare": Path("fit.json"), "scenarios": "scenarios.json"}
    assert printed == numbers(vixbounds.risk("book.csv", "fit.json", **paths, **fields))
    objects = {"since": synthetic_fit, "compare": [synthetic_fit], "scenarios": pd.DataFrame(SCENARIOS)}
    for book in (EXAMPLE, vixbounds.read_book("book.csv"), pd.read_csv("book.csv")):
        assert printed == numbers(vixbounds.risk(book, synthetic_fit, **objects, **fields))
    assert (printed["warnings"], len(printed["scenarios"]), len(printed["compare"]["fits"])) == ([], 2, 2)


def test_a_whole_request_may_stand_for_the_book(run, where, synthetic_fit):
    Path("request.json").write_text(json.dumps({"Positions": EXAMPLE, "fit": synthetic_fit.model_dump(mode="json")}))
    assert run(f"risk request.json --csv {where}") == vixbounds.risk(EXAMPLE, synthetic_fit).to_csv()
    Path("request.json").write_bytes(Path("request.json").read_bytes().replace(b"synthetic", b"\xc3\xa9\x81"))
    assert "UTF-8" in run(f"risk request.json --model fit.json {where}", 2)


def test_a_result_that_is_saved_and_opened_is_equal():
    result = vixbounds.risk("book.csv", "fit.json")
    assert vixbounds.RiskResult.model_validate_json(result.model_dump_json()) == result


def test_quotes_are_fitted_on_the_way_and_the_fits_warnings_are_passed_on(where, capsysbinary):
    market = flat_market("2027-01-15", {"2027-03-17": 18}, 0.8) | {"warnings": [{"code": "own", "message": "Mind."}]}
    Path("market.json").write_text(vixbounds.Market(**market, sources=[{"name": "chain.csv"}]).model_dump_json())
    assert main(f"risk book.csv --output risk.json market.json {where}".split()) == 0
    table, warnings = map(bytes.decode, capsysbinary.readouterr())
    assert "from book.csv, chain.csv" in table
    assert "warning: fit: Mind." in warnings
    saved = json.loads(Path("risk.json").read_text())
    assert saved["model"] == "lsv_ou"
    assert numbers(saved) == numbers(vixbounds.risk("book.csv", "market.json"))


def test_the_tables_fit_a_terminal_and_hold_the_totals(run):
    Path("large.csv").write_text(
        f"id,symbol,quantity,cost\n{'long ' * 30},VIX270317C00022500,-25000,11.25\nf,VXJ27,900,15\n"
    )
    table = run("risk large.csv --model fit.json --since fit.json --compare fit.json")
    result = vixbounds.risk("large.csv", "fit.json")
    assert max(map(len, table.splitlines())) <= 100
    assert f"Value -${-result.total.value:,.0f}, between" in table
    rung = next(each for each in result.scenarios if each.futures == 10)
    assert ["+10", f"{rung.pnl:,.0f}"] in [line.split()[:2] for line in table.splitlines()]


def test_every_row_is_accounted_for_by_its_line_and_ids_stay_text(run, where):
    Path("own.csv").write_text(
        "id,symbol,Stück\n=1+1,VXH27,2\n007,VXJ27,1\n@stock,AAPL,5\nold,VXZ26,1\nbig,VXH27,1e15\n", "utf-8"
    )
    line = f"risk own.csv --model fit.json --column quantity=Stück {where}"
    rows = list(csv.DictReader(io.StringIO(run(f"{line} --csv"))))
    found = [(row["id"], row["row"], row["delta"]) for row in rows]
    assert found[:2] == [("'=1+1", "", "2000.0"), ("007", "", "1000.0")]
    assert sorted(found[2:]) == [("'@stock", "4", ""), ("big", "6", ""), ("old", "5", "")]
    assert "Partial value" in run(line)
    assert "partial_total" in codes(vixbounds.risk("own.csv", "fit.json", columns={"quantity": "Stück"}))


def test_the_report_is_the_librarys_and_names_the_book(run, where, synthetic_fit):
    run(f"risk book.csv --model fit.json --report risk.html {where}")
    result = vixbounds.risk("book.csv", "fit.json")
    vixbounds.report(result, "own.html")
    assert all(result.sources[0].sha256 in Path(name).read_text("utf-8") for name in ("risk.html", "own.html"))
    assert vixbounds.report(synthetic_fit).lower().startswith("<!doctype html>")
    with pytest.raises(vixbounds.InvalidRequestError, match="result: must be what"):
        vixbounds.report(vixbounds.RiskResult(**result.model_dump()))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("book.csv", "--model: is required"),
        ("book.csv --model bergomi", "a type needs quotes"),
        ("book.csv --model scenarios.json", "--model: scenarios.json is not a whole fit"),
        ("book.csv --model fit.json --since book.csv", "--since: book.csv must be a saved fit"),
        ("book.csv fit.json", "fit.json: is a saved fit"),
        ("fit.json --model fit.json", "fit.json: is a saved fit"),
        ("book.csv --model fit.json --output fit.json", "--output: would overwrite"),
        ("book.csv --model fit.json --scenarios fit.json", "scenarios.0."),
        ("book.csv --model fit.json --date soon", "valuation_date: "),
    ],
)
def test_a_wrong_file_is_named_with_the_fix(run, line, advice):
    assert advice in run(f"risk {line}", 2)


def test_a_book_is_shown_as_it_was_read(run, where):
    Path("book.csv").write_text("symbol,qty,note\nVXH27,-2,hedge\nTotal,,\nABCD,5,")
    shown = run(f"book book.csv {where}")
    assert all(text in shown for text in ("quantity=qty", "ignored: note", "1 read, 1 skipped, 1 ignored", "on ABCD"))
    assert run(f"book book.csv --csv {where}").splitlines()[1] == "future,VXH27,VXH27,-2.0"


def test_a_book_in_which_nothing_could_be_valued_fails(run):
    Path("book.csv").write_text("symbol,qty\nVXZ26,1")
    assert "none could be valued" in run("risk book.csv --model fit.json", code=2)


def test_an_output_that_cannot_be_written_is_saved_elsewhere_and_the_report_still_is(run, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    complaint = run("risk book.csv --model fit.json --output /dev/full --report report.html", code=1)
    [copy] = tmp_path.glob("vixbounds-*")
    assert f"saved as {copy}" in complaint
    assert json.loads(copy.read_text())["total"]["value"] > 0 < Path("report.html").stat().st_size
