"""Writing a file so that a failure costs neither the work nor the file's earlier content."""

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from vixbounds.errors import InvalidRequestError, VixboundsError


def check_writable(outputs: Mapping[str, str | None], inputs: Sequence[str]) -> None:
    """Before the work, for paths by their flags."""
    taken = {Path(name).resolve() for name in inputs}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name).resolve()
        if name == "-":
            raise InvalidRequestError.at(flag, "takes a file's name: for standard output, use --json")
        if path in taken:
            raise InvalidRequestError.at(flag, f"would overwrite {name}, which this command also uses: choose another")
        needed = [name] if _is_device(Path(name)) else [path.parent, path] if path.exists() else [path.parent]
        if path.is_dir() or not all(os.access(each, os.W_OK) for each in needed):
            raise InvalidRequestError.at(flag, f"cannot write {name}: name a file in a folder that you may write to")
        taken.add(path)


def save(name: str, text: str) -> None:
    path = Path(name)
    try:
        if _is_device(path):
            path.write_bytes(text.encode())
        else:
            _replace(path.resolve(), text.encode())
    except OSError as error:
        raise VixboundsError(f"cannot write {name}: {error.strerror}") from None


def _is_device(path: Path) -> bool:
    """Or a pipe: it is written to, and cannot be replaced."""
    return path.exists() and not path.is_file()


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".vixbounds-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
