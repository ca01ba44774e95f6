"""The bytes of a model, with a way to reach the files beside it."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from mlssa.errors import ModelError, Notice
from mlssa.sbml.limits import MAX_BYTES, TOO_LARGE

_NOT_RELATIVE = re.compile(r"[a-zA-Z][\w+.-]*:|[/\\]")


class MissingFileError(ModelError):
    """There is no such file, so another place or another spelling may be tried."""


@dataclass(frozen=True)
class Content:
    """A file's bytes, and what is known of where they came from."""

    data: bytes
    label: str  # names it in messages
    neighbour: Callable[[str], Content] | None = None  # reads a relative path, and must pickle
    notices: tuple[Notice, ...] = ()  # about its archive, or the files that it imported
    span: float | None = None  # how long its archive simulates it for


def read_file(path: Path) -> Content:
    label = repr(str(path))
    try:
        if path.is_dir():
            raise ModelError(f"{label} is a folder. Name the model file inside it.")
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        missing = isinstance(error, FileNotFoundError | NotADirectoryError)
        kind = MissingFileError if missing else ModelError
        raise kind(f"cannot read {label}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise MissingFileError(f"{label} cannot be the name of a file. Check the path.") from None
    if too_large or len(data) > MAX_BYTES:
        raise ModelError(f"{label} {TOO_LARGE}")
    return Content(data, label, functools.partial(read_in_folder, path.parent))


def read_in_folder(folder: Path, name: str) -> Content:
    """`name` may come from Windows, and macOS stores an accent apart from its letter."""
    portable = name.replace("\\", "/")
    spellings = name, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))
    return _read_first(lambda each: read_file(Path(os.path.normpath(folder / each))), spellings)


def read_external(parent: Content, source: str) -> Content:
    """The file that a `comp` source names. That is a URI, but not every writer escapes it."""
    paths = [each.removeprefix("file:") for each in (unquote(source), source)]
    if _NOT_RELATIVE.match(paths[0]) or parent.neighbour is None:
        raise ModelError(
            f"the external submodel {source!r} is not followed: mlssa fetches nothing remote. "
            "Put that file beside the model, name it by a relative path, and use load()."
        )
    return _read_first(parent.neighbour, paths)


def _read_first(read: Callable[[str], Content], names: Iterable[str]) -> Content:
    """The first of the files that exists. If none does, the error names the first."""
    first, *others = dict.fromkeys(names)
    try:
        return read(first)
    except MissingFileError:
        for name in others:
            with contextlib.suppress(MissingFileError):
                return read(name)
        raise
