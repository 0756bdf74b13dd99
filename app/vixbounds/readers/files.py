"""Files are recognised by their content and unpacked into sheets, within the limits."""

import gzip
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.market.market import Market
from vixbounds.market.quotes import Source, SourceSheet
from vixbounds.readers.columns import Headings
from vixbounds.readers.documents import read_document
from vixbounds.readers.sheets import Sheet, flex_sheet, frame_sheet, refusal, short_name, text_sheet, workbook_sheets
from vixbounds.schema import decoded

MAX_BYTES = 64 * 2**20
MAX_FILES = 1000

Input = tuple[str, bytes] | Any
"""An input is a file's name with its content, or a DataFrame."""

_MOST_ENTRIES = 30 * MAX_FILES  # An archive may hold workbooks, each of which is an archive of a few dozen entries.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
# JSON is known inside a Markdown fence or under a comment too. One vendor's CSV opens with `[QUOTE`.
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


def sheets_of(inputs: Sequence[Input], headings: Headings) -> Iterator[tuple[int, Sheet | Market]]:
    """Yield each sheet after the index of its input. A saved market comes out as it is."""
    unpacker = _Unpacker(headings)
    for each in inputs:
        if isinstance(each, tuple):
            unpacker.spend(short_name(each[0]), len(each[1]), files=1)
    for index, each in enumerate(inputs):
        if isinstance(each, tuple):
            yield from ((index, sheet) for sheet in unpacker.unpack(short_name(each[0]), each[1]))
        else:
            yield index, frame_sheet("the DataFrame" if len(inputs) == 1 else f"DataFrame {index + 1}", each)


def source_of(given: Input, sheets: Sequence[SourceSheet]) -> Source:
    """The folder is left out of the name, since a saved market or fit is passed around."""
    layout = ", ".join(dict.fromkeys(sheet.layout for sheet in sheets if sheet.layout)) or None
    if not isinstance(given, tuple):
        return Source(name="DataFrame", layout=layout, sheets=tuple(sheets))
    name, digest = short_name(re.split(r"[/\\]", given[0])[-1]), hashlib.sha256(given[1]).hexdigest()
    return Source(name=name, sha256=digest, layout=layout, sheets=tuple(sheets))


class _Unpacker:
    """Counts the files and their bytes. An archive counts at its unpacked size, and a workbook as one file."""

    def __init__(self, headings: Headings) -> None:
        self._headings = headings
        self._bytes = self._files = self._entries = 0

    def spend(self, name: str, size: int = 0, files: int = 0, entries: int = 0) -> None:
        self._bytes += size
        self._files += files
        self._entries += entries
        if self._bytes > MAX_BYTES:
            limit = f"the limit of {MAX_BYTES // 2**20} MB for all files together, unpacked"
            raise refusal(name, f"is too large, over {limit}: keep one day's SPX and VIX quotes")
        if self._files > MAX_FILES or self._entries > _MOST_ENTRIES:
            raise refusal(name, f"is over the limit of {MAX_FILES} files: join them into one table")

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[Sheet | Market]:
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            text = _text(name, content)
            read = read_document if _JSON.match(text[:1000].lstrip()) else text_sheet
            yield flex_sheet(name, text) if _is_flex(text) else read(name, text, self._headings)
            return
        if depth > 2:
            raise refusal(name, "is archives within archives: unpack it")
        try:
            members = self._members(name, content)
        except InvalidRequestError:
            raise
        except _DAMAGE:
            raise refusal(name, "is a damaged or encrypted archive: download it again, or unpack it") from None
        if "xl/workbook.xml" in members:
            yield from workbook_sheets(name, content, members)
            return
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise refusal(name, "is an office document of another kind: save the table as CSV or .xlsx")
        if not (files := {path: inside for path, inside in members.items() if not _is_clutter(path, inside)}):
            raise refusal(name, "is an archive with no table in it")
        self.spend(name, files=len(files) - 1)
        for path, inside in files.items():
            for sheet in self.unpack(f"{name}/{short_name(path)}" if path else name, inside, depth + 1):
                if isinstance(sheet, Sheet) and path:
                    sheet = sheet._replace(part=short_name(path) + (f"/{sheet.part}" if sheet.part else ""))
                yield sheet

    def _members(self, name: str, content: bytes) -> dict[str, bytes]:
        """Return an archive's files by their paths. The one file in a gzip has none."""
        if content.startswith(b"\x1f\x8b"):
            inside = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            self.spend(name, len(inside) - len(content))
            return {"": inside}
        self.spend(name, entries=content.count(b"PK\x01\x02"))  # Parsing a huge directory would take long.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            self.spend(name, sum(entry.file_size for entry in entries) - len(content))
            # Only these two can be unpacked a little at a time, so that an entry that lies about its size does no harm.
            if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
                raise refusal(name, "uses an unusual compression: unpack it")
            members = {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}
        if len(members) < len(entries):
            raise refusal(name, "holds two files of one name: unpack it, and give both")
        return members


def _is_clutter(path: str, content: bytes) -> bool:
    """Archives also hold folders, what macOS adds, and vendors' manuals."""
    return not content or path.startswith("__MACOSX/") or path.endswith(".DS_Store") or content.startswith(b"%PDF")


def _is_flex(text: str) -> bool:
    return text[:1000].lstrip().startswith("<") and "<FlexQueryResponse" in text[:10_000]


def _text(name: str, content: bytes) -> str:
    if kind := next((kind for mark, kind in _OTHER_FORMATS.items() if content.startswith(mark)), None):
        raise refusal(name, f"is {kind}: save the table as CSV or .xlsx")
    try:
        text = content.decode() if content.isascii() and b"\0" not in content else decoded(content, None)
    except UnreadableRequestError:  # The code page is unknown, but symbols and numbers are ASCII in all of them.
        text = content.decode(errors="replace")
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\0\x1a")
    if text.count("\0") > len(text) / 1000:  # A few are a fixed-width export's padding.
        raise refusal(name, "is not text: save the table as CSV in UTF-8, or as .xlsx")
    text = text.replace("\0", " ")
    if not text or text.isspace():
        raise refusal(name, "is empty")
    if text[:1000].lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", "<table")) and not _is_flex(text):
        raise refusal(name, "is a web page, not a table: download the file itself, or paste the table into a CSV")
    return text
