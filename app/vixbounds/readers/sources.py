"""From bytes or a DataFrame to sheets, by content and within the limits."""

import gzip
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.market.market import Market
from vixbounds.readers.delimited import delimited_rows
from vixbounds.readers.documents import read_document
from vixbounds.readers.sheet import MAX_LINES, Sheet, cell_text, printable, refusal, too_many_lines
from vixbounds.readers.workbook import workbook_sheets
from vixbounds.schema import decoded

MAX_BYTES = 64 * 2**20
MAX_FILES = 1000

Source = tuple[str, bytes] | Any  # a name and its content, or a DataFrame

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
# Even inside a Markdown fence or under a comment, which get their own advice. One vendor's CSV opens with `[QUOTE`.
_JSON = re.compile(r"(?:```.*\n|//.*\n)?\s*(?:\{|\[(?![A-Za-z]))")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"RDX": "an R data file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


def sheets_of(sources: Sequence[Source]) -> Iterator[Sheet | Market]:
    """A saved market comes out as it is."""
    unpacker = _Unpacker()
    for source in sources:
        if isinstance(source, tuple):
            unpacker.spend(printable(source[0]), len(source[1]))
    for number, source in enumerate(sources, 1):
        if isinstance(source, tuple):
            yield from unpacker.unpack(printable(source[0]), source[1])
        else:
            yield _frame_sheet("the DataFrame" if len(sources) == 1 else f"DataFrame {number}", source)


class _Unpacker:
    """Counts the files and their bytes, with an archive counted at its unpacked size."""

    def __init__(self) -> None:
        self._bytes = self._files = 0

    def spend(self, name: str, size: int, files: int = 1) -> None:
        self._bytes += size
        self._files += files
        if self._bytes > MAX_BYTES:
            limit = f"the limit of {MAX_BYTES // 2**20} MB for all files together, unpacked"
            raise refusal(name, f"is too large, over {limit}: keep one day's SPX and VIX quotes")
        if self._files > MAX_FILES:
            raise refusal(name, f"is over the limit of {MAX_FILES} files: join them into one table")

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[Sheet | Market]:
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            yield _text_sheet(name, content)
            return
        if depth > 2:
            raise refusal(name, "is archives within archives: unpack it")
        try:
            members = self._members(name, content)
        except InvalidRequestError:
            raise
        except _DAMAGE:
            raise refusal(name, "is a damaged or encrypted archive: download it again, or unpack it") from None
        if members is None:
            yield from workbook_sheets(name, content)
            return
        if not members:
            raise refusal(name, "is an archive with no table in it")
        for member, inside in members:
            for sheet in self.unpack(member, inside, depth + 1):
                yield sheet._replace(is_part=True) if isinstance(sheet, Sheet) and len(members) > 1 else sheet

    def _members(self, name: str, content: bytes) -> list[tuple[str, bytes]] | None:
        """An archive's files, or None for a workbook."""
        if content.startswith(b"\x1f\x8b"):
            inside = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            self.spend(name, len(inside) - len(content), 0)
            return [(name, inside)]
        self.spend(name, 0, content.count(b"PK\x01\x02"))  # before the directory is parsed, which takes time
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            self.spend(name, sum(entry.file_size for entry in entries) - len(content), -1)
            # Only these two can be unpacked a little at a time, so that an entry that lies about its size does no harm.
            if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
                raise refusal(name, "uses an unusual compression: unpack it")
            files = [(entry.filename, archive.open(entry).read(entry.file_size + 1)) for entry in entries]
        if any(path == "xl/workbook.xml" for path, _ in files):
            return None
        if any(path in ("[Content_Types].xml", "mimetype") for path, _ in files):
            raise refusal(name, "is an office document of another kind: save the table as CSV or .xlsx")
        return [
            (f"{name}/{printable(path)}", inside) for path, inside in files if inside and not _is_clutter(path, inside)
        ]


def _is_clutter(path: str, content: bytes) -> bool:
    """What macOS adds to an archive, and vendors' manuals."""
    return path.startswith("__MACOSX/") or path.endswith(".DS_Store") or content.startswith(b"%PDF")


def _text_sheet(name: str, content: bytes) -> Sheet | Market:
    if kind := next((kind for mark, kind in _OTHER_FORMATS.items() if content.startswith(mark)), None):
        raise refusal(name, f"is {kind}: save the table as CSV or .xlsx")
    try:
        text = content.decode() if content.isascii() and b"\0" not in content else decoded(content, None)
    except UnreadableRequestError:  # an unknown code page, but symbols and numbers are ASCII in all of them
        text = content.decode(errors="replace")
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\0\x1a")
    if text.count("\0") > len(text) / 1000:  # a few are a fixed-width export's padding
        raise refusal(name, "is not text: save the table as CSV in UTF-8, or as .xlsx")
    text = text.replace("\0", " ")
    if not text or text.isspace():
        raise refusal(name, "is empty")
    start = text[:1000].lstrip()
    if start[:9].lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise refusal(name, "is a web page, not a table: download the file itself, or paste the table into a CSV")
    if _JSON.match(start):
        return read_document(name, text)
    return Sheet(name, delimited_rows(name, text), is_delimited=True)


def _frame_sheet(name: str, frame: Any) -> Sheet:
    """pandas and Polars are recognised, never imported."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    elif hasattr(frame, "itertuples"):
        frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
        rows = frame.itertuples(index=False, name=None)
    else:
        raise refusal(name, f"must be a file or a DataFrame, got {type(frame).__name__}")
    if len(frame) > MAX_LINES:
        raise too_many_lines(name)
    header = [" ".join(map(str, title)) if isinstance(title, tuple) else title for title in frame.columns]
    return Sheet(name, (list(map(cell_text, row)) for row in itertools.chain([header], rows)))
