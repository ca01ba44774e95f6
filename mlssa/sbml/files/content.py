"""The bytes of a model, their text however it was saved, and a way to the files beside it."""

from __future__ import annotations

import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from mlssa.errors import ModelError, Notice
from mlssa.files import decode_text
from mlssa.sbml.limits import MAX_BYTES, TOO_LARGE

_NOT_RELATIVE = re.compile(r"[a-zA-Z][\w+.-]*:|[/\\]")
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"BZh": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"MATLAB ": "a MATLAB data file",
    b"{\\rtf": "a rich-text document",
    b"version https://git-lfs": "a Git LFS pointer",
}
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")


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
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        missing = isinstance(error, FileNotFoundError | NotADirectoryError)
        kind = MissingFileError if missing else ModelError
        raise kind(f"cannot read {label}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise MissingFileError(f"{label} cannot be the name of a file. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise ModelError(f"{label} {TOO_LARGE}")
    return Content(data, label, functools.partial(read_in_folder, path.parent))


def read_in_folder(folder: Path, name: str) -> Content:
    """`name` may come from Windows, and macOS stores an accent apart from its letter."""
    portable = name.replace("\\", "/")
    spellings = name, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))
    return read_first([lambda each: read_file(Path(os.path.normpath(folder / each)))], spellings)


def read_external(parent: Content, source: str) -> Content:
    """The file that a `comp` source names. That is a URI, but not every writer escapes it."""
    paths = [each.removeprefix("file:") for each in (unquote(source), source)]
    if _NOT_RELATIVE.match(paths[0]) or parent.neighbour is None:
        raise ModelError(
            f"the external submodel {source!r} is not followed: mlssa fetches nothing remote. "
            "Put that file beside the model, name it by a relative path, and use load()."
        )
    return read_first([parent.neighbour], paths)


def read_first(readers: Iterable[Callable[[str], Content]], names: Iterable[str]) -> Content:
    """The first of `names` that any reader finds. If none does, the error is about the first."""
    errors = []
    for name, read in itertools.product(names, readers):
        try:
            return read(name)
        except MissingFileError as error:
            errors.append(error)
    raise errors[0]


def decode(content: Content) -> str:
    """The text with Unix line ends and no XML declaration. Lines keep their numbers."""
    for start, what in _OTHER_FORMATS.items():
        if content.data.startswith(start):
            raise ModelError(f"{content.label} is {what}, not a model. Load the SBML file itself.")
    binary = ModelError(f"{content.label} is binary data, not a model. Load an SBML file.")
    try:
        text = _characters(content.data).lstrip("\ufeff").rstrip("\0\x1a")
    except UnicodeError:
        raise binary from None
    if not text.strip():
        raise ModelError(f"{content.label} is empty. Download or save the model again.")
    if "\0" in text:
        raise binary
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)


def _characters(data: bytes) -> str:
    from charset_normalizer.utils import any_specified_encoding

    # Editors change the encoding and leave the declaration, so valid UTF-8 wins over it. SBML ids
    # and numbers are ASCII, so a wrong code page could only garble a name.
    declared = any_specified_encoding(data) or "utf_8"
    code_page = "cp1252" if declared.startswith(("utf", "ascii")) else declared
    return decode_text(data, code_page, "latin_1")[0]


def parse_xml(content: Content) -> ElementTree.Element:
    """A manifest or a SED-ML file, with tags and attributes stripped of their namespaces.

    Raises `ParseError` or `ModelError`.
    """
    text = decode(content)
    if "<!ENTITY" in text:
        raise ModelError(f"{content.label}: an XML entity is not followed. Write its value out.")
    root = ElementTree.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        bare = {name.rpartition("}")[2]: value for name, value in element.items()}
        element.attrib = bare | element.attrib
    return root
