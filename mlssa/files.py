"""Where the cache is, how to decode a file, and how to write one whole or not at all."""

import contextlib
import math
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def cache_folder(name: str) -> Path:
    if chosen := os.environ.get("MLSSA_CACHE_DIR"):
        return Path(chosen).expanduser().absolute() / name
    import platformdirs

    return platformdirs.user_cache_path("mlssa") / name


def decode_text(data: bytes, *code_pages: str) -> tuple[str, str]:
    """The text, and its encoding: UTF-8, UTF-16 or UTF-32, or else one of the code pages.

    Raises `UnicodeError` if none of them fits.
    """
    from charset_normalizer import from_bytes

    options: dict[str, Any] = {"threshold": math.inf, "preemptive_behaviour": False}
    if b"\0" in data[:2]:  # Only the text's statistics tell the two byte orders apart.
        options["cp_isolation"] = ["utf_16_le", "utf_16_be", "utf_32"]
    else:
        # Judged by its statistics, a short UTF-8 table often passes for a code page. With a sample
        # of one byte, only the validity of the whole text counts.
        options |= {"steps": 1, "chunk_size": 1}
        options["cp_isolation"] = ["utf_8", "utf_16", "utf_32", *code_pages]
    found = from_bytes(data, **options).best()
    if found is None:
        raise UnicodeError(f"it is neither UTF-8 nor {' nor '.join(code_pages)}")
    return str(found), found.encoding


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Where to write a file so that a failure half-way leaves any earlier one as it was."""
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        yield given  # a pipe or a device must not be replaced
        return
    target = given.resolve()
    draft = target.with_name(f".mlssa-{secrets.token_hex(6)}.tmp")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        if draft.exists():
            draft.unlink()
