"""Turn a file's bytes into text or an XML tree, however it was saved."""

from __future__ import annotations

import re
from xml.etree import ElementTree

from mlssa.errors import ModelError
from mlssa.files import decode_text
from mlssa.sbml.files.content import Content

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
