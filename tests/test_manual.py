"""The manual's examples run, and print what it shows."""

import re
import subprocess
import sys

import pytest

from benchmarks.cases import ROOT
from benchmarks.harness import environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"(?<![\w:.-])[-+]?\$?\d[\d,]*(?:\.\d+)?(?![\w:-])")
# These install, test or serve, which other tests and CI do.
NOT_RUN = re.compile(r"^(python3|pip|make|docker|dask) |vixbounds serve", re.MULTILINE)


def blocks(page):
    """Returns each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def agrees(shown, printed):
    """The words are the same. Fits differ between machines, so a figure may be off by 0.5% or in its last digit."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for text, other in zip(*(NUMBER.findall(line) for line in (shown, printed)), strict=True):
        wanted, found = (float(re.sub("[$,]", "", each)) for each in (text, other))
        is_a_label = text.isdigit() and wanted < 100  # such as a strike or a count
        digits = 0 if is_a_label else 3 * 10.0 ** -len(text.partition(".")[2])
        if abs(found - wanted) > max(0.005 * abs(wanted), digits):
            return False
    return True


def assert_shows(shown, printed):
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        assert line == "..." or any(agrees(line, each) for each in lines), f"{line!r} is not in:\n{printed}"


def test_a_wrong_figure_or_word_is_noticed():
    assert agrees("2027-03-17 20 call  1.765  35,303", "2027-03-17 20 call 1.766 35,310")
    assert not agrees("2027-03-17 20 call  1.765  35,303", "2027-03-17 20 call 1.765 33,303")
    assert not agrees("call 30 26.9", "call 80 26.9")
    assert not agrees("call 30 26.9", "call 30 27.9")
    assert not agrees("2027-03-17 20 call  1.765", "2027-04-21 20 call 1.765")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_print_what_is_shown(page, service, program, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed, python = "", []
    for language, text in blocks(page):
        if language == "sh" and not NOT_RUN.search(text):
            if "curl" in text:
                program("curl")
            command = f'vixbounds() {{ "{sys.executable}" -m vixbounds "$@"; }}; curl() {{ command curl -f "$@"; }}'
            printed = run("sh", "-ec", f"{command}\n{text.replace('http://127.0.0.1:8000', service.url)}")
        elif language == "text":
            assert_shows(text, printed)
        elif language == "python":
            python.append(text)
    if python:
        check = "import sys; assert not {'fastapi', 'starlette', 'uvicorn', 'httpx'} & set(sys.modules)"
        (tmp_path / "script.py").write_text("\n".join([*python, check]))
        assert run(sys.executable, "script.py")


def test_the_table_of_quotes_is_read(service):
    [table] = [text for language, text in blocks(ROOT / "docs/quotes.md") if language == "csv"]
    assert [expiry["date"] for expiry in service.quotes(table.encode())["expiries"]] == ["2027-02-17", "2027-03-17"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], anchor
