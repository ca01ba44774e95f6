"""Take the model out of a gzip stream or a COMBINE archive. Nothing is written to disk."""

from __future__ import annotations

import functools
import gzip
import io
import lzma
import posixpath
import re
import unicodedata
import zipfile
import zlib
from dataclasses import replace
from urllib.parse import unquote
from xml.etree.ElementTree import ParseError

from mlssa.errors import ModelError, listing
from mlssa.sbml.files.content import Content, MissingFileError, parse_xml
from mlssa.sbml.files.sedml import Experiments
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
                    content = replace(content, data=stream.read(MAX_BYTES + 1))
                _check_size(len(content.data), content.label)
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


def _check_size(size: int, label: str) -> None:
    if size > MAX_BYTES:
        raise ModelError(f"{label}, once unpacked, {TOO_LARGE}")


def _path(origin: str, relative: str) -> str:
    """The name of the member at a path relative to the member `origin`.

    Windows writes backslashes, and macOS stores an accent apart from its letter.
    """
    joined = unicodedata.normalize("NFC", posixpath.join(posixpath.dirname(origin), relative))
    return posixpath.normpath(joined.replace("\\", "/")).lstrip("/")


class _Archive:
    def __init__(self, content: Content) -> None:
        self.content, self.label = content, content.label
        # The standard says that unflagged names are cp437, but macOS and Linux write UTF-8.
        try:
            self.zip = zipfile.ZipFile(io.BytesIO(content.data), metadata_encoding="utf-8")
        except UnicodeDecodeError:
            self.zip = zipfile.ZipFile(io.BytesIO(content.data))
        self.members = {
            _path("", info.filename): info
            for info in self.zip.infolist()
            if not (info.filename.endswith(("/", "\\")) or info.filename.startswith("__MACOSX/"))
        }
        self.by_file_name = {posixpath.basename(name): name for name in self.members}
        _check_size(sum(info.file_size for info in self.members.values()), self.label)

    def __reduce__(self) -> tuple[type[_Archive], tuple[Content]]:
        return _Archive, (self.content,)

    def read(self, member: str, most_bytes: int = MAX_BYTES) -> Content:
        if member not in self.members:
            raise MissingFileError(
                f"the archive {self.label} lacks {member!r}. Add that file, and zip it again."
            )
        try:
            with self.zip.open(self.members[member]) as stream:
                data = stream.read(most_bytes)
        except _DAMAGE as error:
            raise _damaged(self.label, error) from None
        neighbour = functools.partial(self.read_beside, member)
        return Content(data, f"{member!r} in {self.label}", neighbour)

    def read_beside(self, origin: str, relative: str) -> Content:
        return self.read(_path(origin, relative))

    def locate(self, origin: str, uri: str) -> str | None:
        """The member that `uri` names in the member `origin`. Not every writer escapes a URI."""
        spellings = uri, unquote(uri), unquote(uri.strip().removeprefix("file:"))
        names = (_path(origin, each) for each in spellings)
        return next((name for name in names if name in self.members), None)

    def locate_source(self, sedml: str, source: str) -> str | None:
        """A source should be relative to its SED-ML file, but some writers start elsewhere."""
        for uri in filter(None, (source, source.partition("#")[0])):
            if found := self.locate(sedml, uri) or self.locate("", uri):
                return found
        return self.by_file_name.get(posixpath.basename(unquote(source).replace("\\", "/")))

    def model(self) -> Content:
        """The master SBML file, else the one that the SED-ML runs, else the only one."""
        models, listed, masters = self.manifest()
        roots = {name: self.root_tag(name) for name in self.members}
        found = [
            name
            for name, root in roots.items()
            if root == "sedml" or name.lower().endswith(_SEDML_SUFFIXES)
        ]
        sedml = dict.fromkeys([*listed, *found])
        experiments = Experiments(sedml, self.read, self.locate_source)
        if not models:
            # A member that cannot be read may be the model, and reading it says what is wrong.
            for name, root in roots.items():
                if root is None and name not in sedml:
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

    def manifest(self) -> tuple[list[str], list[str], set[str]]:
        """The SBML files, the SED-ML files and the masters that the manifest lists."""
        models, sedml, masters = [], [], set()
        names = [name for name in self.members if posixpath.basename(name) == "manifest.xml"]
        manifest = min(names, key=len, default="")
        for entry in parse_xml(self.read(manifest)).iter("content") if manifest else ():
            location, format_ = entry.get("location", ""), entry.get("format", "").strip().lower()
            name = self.locate(manifest, location) or _path(manifest, location)
            if _SBML_FORMAT.search(format_):
                models.append(name)
            if _SEDML_FORMAT.search(format_):
                sedml.append(name)
            if entry.get("master", "").strip().lower() in ("true", "1"):
                masters.add(name)
        return models, sedml, masters

    def root_tag(self, name: str) -> str | None:
        """A member's first XML tag in lower case, or None if the member cannot be read."""
        try:
            start = self.read(name, SNIFFED_BYTES).data.replace(b"\0", b"")
        except ModelError:
            return None
        tags = (found[1] for found in _COMMENT_OR_TAG.finditer(start) if found[1])
        return next(tags, b"").decode().lower()
