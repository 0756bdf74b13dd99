"""Text with any separator."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from vixbounds.readers.columns import header_score
from vixbounds.readers.sheet import MAX_LINES, refusal, too_many_lines

_SEPARATORS = ",;\t| "
_SAMPLE = 200  # lines that may hold the header
_LONGEST_LINE = 20_000
_LINE = re.compile(rf"(?=.)[^\r\n]{{0,{_LONGEST_LINE + 1}}}[\r\n]?", re.DOTALL)


def delimited_rows(name: str, text: str) -> Iterator[list[str]]:
    """The separator is the one that shows the most known column names, which a decimal comma cannot mislead."""
    text = text.replace("\r\n", "\n").replace("\r\n", "\n")  # Python's csv on Windows often writes two returns
    if text.count("\n") + text.count("\r") > MAX_LINES:
        raise too_many_lines(name)
    sample = list(itertools.islice(_lines(name, text), _SAMPLE))
    separator = max(_SEPARATORS, key=lambda separator: _score(sample, separator))
    if separator != " " and '" ' in text:
        text = re.sub(rf'" +(?=[{separator}\r\n]|$)', '"', text)
    rows = 0
    try:
        for row in _reader(_lines(name, text), separator, strict=True):
            rows += 1
            yield row
    except csv.Error:
        raise refusal(name, f"row {rows + 1} has a stray quotation mark, or the file was cut short") from None


def _lines(name: str, text: str) -> Iterator[str]:
    for number, line in enumerate(_LINE.finditer(text), 1):
        if line.end() - line.start() > _LONGEST_LINE:
            raise refusal(name, f"row {number} is over the limit of {_LONGEST_LINE:,} characters: is this a table?")
        yield line[0]


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _score(sample: list[str], separator: str) -> float:
    """Spaces split a title into words too, so they must do far better."""
    rows = (next(_reader([line], separator), []) for line in sample)
    score = max(map(header_score, rows), default=0)
    return (score - 1) / 2 if separator == " " else score
