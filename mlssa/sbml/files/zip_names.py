"""Find the member of a zip file that a manifest, a SED-ML file or a model names."""

from __future__ import annotations

import io
import posixpath
import unicodedata
import zipfile
from urllib.parse import unquote


class Members:
    """`infos` has each file of the archive under its normalised name."""

    def __init__(self, data: bytes) -> None:
        # The standard says that unflagged names are cp437, but macOS and Linux write UTF-8.
        try:
            self.zip = zipfile.ZipFile(io.BytesIO(data), metadata_encoding="utf-8")
        except UnicodeDecodeError:
            self.zip = zipfile.ZipFile(io.BytesIO(data))
        self.infos = {
            _normal(info.filename): info
            for info in self.zip.infolist()
            if not (info.filename.endswith(("/", "\\")) or info.filename.startswith("__MACOSX/"))
        }

    def locate(self, origin: str, uri: str) -> str | None:
        """The member that `uri` names in the member `origin`. Not every writer escapes a URI."""
        spellings = uri, unquote(uri), unquote(uri.strip().removeprefix("file:"))
        names = (beside(origin, each) for each in spellings)
        return next((name for name in names if name in self.infos), None)


def beside(member: str, relative: str) -> str:
    return _normal(posixpath.join(posixpath.dirname(member), relative))


def _normal(name: str) -> str:
    """Windows writes backslashes, and macOS stores an accent apart from its letter."""
    return posixpath.normpath(unicodedata.normalize("NFC", name).replace("\\", "/")).lstrip("/")
