"""A result is laid out once, as paragraphs and tables, which a terminal, `repr` and a notebook each show in their way.

Each result's own layout and plot are in the `display` module of its folder.
"""

import html
import importlib
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from vixbounds.errors import InvalidRequestError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 100

_TEXT_COLUMNS = (
    "id",
    "type",
    "index",
    "underlying",
    "expiry",
    "date",
    "parameter",
    "note",
    "contract",
    "scenario",
    "fit",
    "by",
)
_SCREEN_ROWS, _SCREEN_WARNINGS = 8, 3
_NOTEBOOK_ROWS = 40


class Block(NamedTuple):
    """A block is some lines of text, and then a table. A screenful leaves out those that are details."""

    lines: Sequence[str] = ()
    rows: Sequence[Mapping[str, str]] = ()
    is_detail: bool = False


class Displayed:
    """A result prints as a screenful, and shows as tables in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        blocks = [_shortened(block, _SCREEN_ROWS) for block in self._blocks() if not block.is_detail]
        warnings = [textwrap.shorten(line, 2 * WIDTH - 20, placeholder=" ...") for line in self._warning_lines()]
        return as_text([*blocks, _shortened(Block(warnings), _SCREEN_WARNINGS)]).rstrip()

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        blocks = [_shortened(block, _NOTEBOOK_ROWS) for block in [*self._blocks(), Block(self._warning_lines())]]
        # Without these classes, a notebook would typeset whatever lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, blocks))}</div>'

    def _warning_lines(self) -> list[str]:
        return [f"warning: {warning.message}" for warning in getattr(self, "warnings", ())]


def as_text(blocks: Iterable[Block]) -> str:
    paragraphs = ([*map(_wrapped, block.lines), *_aligned(block.rows)] for block in blocks)
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


def printable(text: str) -> str:
    """Control characters in a user's label, cell or file name must not reach the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _wrapped(line: str) -> str:
    return textwrap.fill(printable(line), WIDTH, subsequent_indent="      ", break_on_hyphens=False)


def _cells(rows: Sequence[Mapping[str, str]]) -> list[list[str]]:
    """Return the header and then the rows. Columns that are empty in every row are left out."""
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    return [names, *([printable(row[name]) for name in names] for row in rows)]


def _aligned(rows: Sequence[Mapping[str, str]]) -> list[str]:
    if not rows:
        return []
    lines = _cells(rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligners = [str.ljust if name in _TEXT_COLUMNS else str.rjust for name in lines[0]]
    return [
        "  ".join(align(cell, width) for cell, align, width in zip(line, aligners, widths, strict=True)).rstrip()
        for line in lines
    ]


def _html(block: Block) -> str:
    text = "<br>".join(html.escape(printable(line)) for line in block.lines)
    paragraph = f"<p>{text}</p>" if text else ""
    if not block.rows:
        return paragraph
    names, *body = _cells(block.rows)
    styles = [' style="text-align: left"' * (name in _TEXT_COLUMNS) for name in names]

    def row(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(styles, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for style, cell in pairs) + "</tr>"

    rows = "".join(row("td", cells) for cells in body)
    return f"{paragraph}<table><thead>{row('th', names)}</thead><tbody>{rows}</tbody></table>"


def _shortened(block: Block, most: int) -> Block:
    """A long table loses its middle, since its totals are at the end."""
    lines, rows = block.lines, block.rows
    if len(lines) > most:
        lines = [*lines[:most], f"... and {len(lines) - most:,} more"]
    if len(rows) > most + 1:
        gap = {name: "..." if any(row[name] for row in rows) else "" for name in rows[0]}
        rows = [*rows[: most // 2], gap, *rows[-(most // 2) :]]
    return Block(lines, rows)


def optional(value: float | None, spec: str) -> str:
    return "" if value is None else format(value, spec)


def share(value: float | None) -> str:
    """A share is rounded down, so that 100% means all."""
    return "" if value is None else f"{math.floor(1000 * value + 1e-9) / 10:.1f}%"


def with_error(value: float, error: float) -> str:
    return f"{value:.{decimals(error)}f} ± {error:.{decimals(error)}f}"


def decimals(error: float) -> int:
    """Return enough decimals to show two digits of the error."""
    return min(max(1 - math.floor(math.log10(error)), 0), 6) if error > 0 else 6


def futures_label(future: float | None, minus: float | None) -> str:
    """Name the futures that a payoff is on by their days to settlement, as in 61d or 61d-33d."""
    return "-".join(f"{365 * years:.0f}d" for years in (future, minus) if years is not None)


def expiry_label(entry: Any) -> str:
    """Whatever has an expiry is known by its date, or else by its years."""
    return str(entry.date or f"{entry.expiry:.4g}")


def outcome(converged: bool) -> str:
    return "" if converged else ", not converged"


def frame(table: str, tables: Mapping[str, Callable[[], list[dict[str, Any]]]]) -> Any:
    """Return the chosen table's records as a DataFrame."""
    if not isinstance(table, str) or table not in tables:
        raise InvalidRequestError.at("table", f"choose from {', '.join(tables)}")
    return _extra("pandas", "to_frame").DataFrame(tables[table]())


def panels(count: int, title: str) -> tuple["Figure", list["Axes"]]:
    """Return a figure with this many panels, three to a row."""
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = _extra("matplotlib.pyplot", "plot").figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
    figure.suptitle(title)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for each in axes:
        each.grid(alpha=0.25)
        each.set_axisbelow(True)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def spread(entries: Sequence[Any], most: int) -> list[Any]:
    """Return evenly spaced entries, with the first and the last, for a plot that has no room for all."""
    count = min(len(entries), most)
    return [entries[round(place * (len(entries) - 1) / max(count - 1, 1))] for place in range(count)]


def _extra(module: str, method: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f"{method}() needs {package}, which is optional: pip install {package}"
        raise ImportError(message, name=package) from error
