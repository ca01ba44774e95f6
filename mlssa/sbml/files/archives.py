"""Take the model out of a gzip stream or a COMBINE archive. Nothing is written to disk."""

from __future__ import annotations

import functools
import gzip
import io
import lzma
import posixpath
import re
import zipfile
import zlib
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from mlssa.errors import ModelError, listing
from mlssa.sbml.files.content import Content, MissingFileError
from mlssa.sbml.files.decoding import parse_xml
from mlssa.sbml.files.sedml import Experiments
from mlssa.sbml.files.zip_names import Members, beside
from mlssa.sbml.limits import MAX_BYTES, MAX_PACKING, SNIFFED_BYTES, TOO_LARGE

# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError,
           zipfile.BadZipFile, ParseError)  # fmt: skip
_SBML_FORMAT = re.compile(r"combine\.specifications/sbml(\.|$)|application/sbml\+xml")
_SEDML_FORMAT = re.compile(r"combine\.specifications/sed-?ml")
_SEDML_SUFFIXES = (".sedml", ".sed-ml", ".sedml.xml")
_COMMENT_OR_TAG = re.compile(rb"<!--.*?(?:-->|\Z)|<(?:[\w.-]++:)?(\w[\w.-]*+)", re.DOTALL)


def unpack(content: Content) -> Content:
    """The model inside `content`, which is known by its first bytes and not by its name."""
    for _ in range(MAX_PACKING + 1):
        try:
            if content.data.startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=io.BytesIO(content.data)) as stream:
                    content = replace(content, data=_read_within_limit(stream, content.label))
            elif content.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                content = _Archive(content).model()
            else:
                return content
        except _DAMAGE as error:
            raise _damaged(content.label, error) from None
    raise ModelError(f"{content.label} is packed more than {MAX_PACKING} times. Unpack it first.")


def _damaged(label: str, error: Exception) -> ModelError:
    return ModelError(
        f"{label} is a damaged or truncated archive ({error}). Download or save it again."
    )


def _read_within_limit(stream: io.BufferedIOBase, label: str) -> bytes:
    data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ModelError(f"{label}, once unpacked, {TOO_LARGE}")
    return data


class _Entry(NamedTuple):
    """One line of a manifest."""

    name: str
    format: str
    is_master: bool


class _Archive:
    def __init__(self, content: Content) -> None:
        self.content, self.label = content, content.label
        self.members = Members(content.data)
        if sum(info.file_size for info in self.members.infos.values()) > MAX_BYTES:
            raise ModelError(f"{self.label}, once unpacked, {TOO_LARGE}")

    def __reduce__(self) -> tuple[type[_Archive], tuple[Content]]:
        return _Archive, (self.content,)

    def read(self, member: str) -> Content:
        if member not in self.members.infos:
            raise MissingFileError(
                f"the archive {self.label} lacks {member!r}. Add that file, and zip it again."
            )
        label = f"{member!r} in {self.label}"
        try:
            with self.members.zip.open(self.members.infos[member]) as stream:
                data = _read_within_limit(stream, label)  # type: ignore[arg-type]
        except _DAMAGE as error:
            raise _damaged(self.label, error) from None
        return Content(data, label, functools.partial(self.read_beside, member))

    def read_beside(self, member: str, relative: str) -> Content:
        return self.read(beside(member, relative))

    def model(self) -> Content:
        """The master SBML file, else the one that the SED-ML runs, else the only one."""
        entries = self.manifest()
        roots = {name: self.root_tag(name) for name in self.members.infos}
        masters = {entry.name for entry in entries if entry.is_master}
        listed = [entry.name for entry in entries if _SEDML_FORMAT.search(entry.format)]
        found = [
            name
            for name, root in roots.items()
            if root == "sedml" or name.lower().endswith(_SEDML_SUFFIXES)
        ]
        sedml = dict.fromkeys([*listed, *found])
        experiments = Experiments(sedml, self.members, self.read)

        models = [entry.name for entry in entries if _SBML_FORMAT.search(entry.format)]
        if not models:
            # A member that cannot be read may be the model, and reading it says what is wrong.
            unknown = [name for name, root in roots.items() if root is None and name not in sedml]
            for name in unknown:
                self.read(name)
            models = [name for name, root in roots.items() if root == "sbml"]
        if not models:
            raise ModelError(
                f"the archive {self.label} holds no SBML file, only: "
                f"{listing(list(roots)) or 'nothing'}. Load an archive with a model."
            )
        models = list(dict.fromkeys(models))
        chosen = [name for name in models if name in masters] or models
        run = experiments.files_run_by(masters.intersection(listed) or listed or found)
        chosen = [name for name in chosen if name in run] or chosen
        if len(chosen) > 1:
            raise ModelError(
                f"the archive {self.label} holds several SBML files and singles out none: "
                f"{listing(chosen, 10)}. Unpack it and load the one that you want."
            )
        notices = (*self.content.notices, *experiments.notices(chosen[0]))
        return replace(self.read(chosen[0]), notices=notices, span=experiments.span(chosen[0]))

    def manifest(self) -> list[_Entry]:
        names = [name for name in self.members.infos if posixpath.basename(name) == "manifest.xml"]
        if not names:
            return []
        manifest = min(names, key=len)
        entries = []
        for element in parse_xml(self.read(manifest)).iter("content"):
            location = element.get("location", "")
            entries.append(
                _Entry(
                    self.members.locate(manifest, location) or beside(manifest, location),
                    element.get("format", "").strip().lower(),
                    element.get("master", "").strip().lower() in ("true", "1"),
                )
            )
        return entries

    def root_tag(self, name: str) -> str | None:
        """A member's first XML tag in lower case, or None if the member cannot be read."""
        try:
            with self.members.zip.open(self.members.infos[name]) as stream:
                start = stream.read(SNIFFED_BYTES).replace(b"\0", b"")
        except _DAMAGE:
            return None
        tags = (found[1] for found in _COMMENT_OR_TAG.finditer(start) if found[1])
        return next(tags, b"").decode().lower()
