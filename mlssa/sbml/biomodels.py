"""Download an entry of BioModels once, and keep it for offline use."""

from __future__ import annotations

import contextlib
import gzip
import hashlib
import http.client
import json
import os
import ssl
import threading
import time
import urllib.error
import urllib.request
import zlib
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NoReturn, TypeVar
from urllib.parse import quote

from mlssa._version import __version__
from mlssa.budgets import POLL_SECONDS
from mlssa.errors import ModelError, listing
from mlssa.files import cache_folder, write_whole
from mlssa.sbml.files.content import Content
from mlssa.sbml.limits import MAX_BYTES, TOO_LARGE
from mlssa.sbml.screening.screen import screen

T = TypeVar("T")
_File = dict[str, Any]  # as the server describes it: "name", and maybe "fileSize" and "sha256sum"

DEFAULT_URL = "https://www.biomodels.org"
SILENCE_SECONDS = 10.0  # for which the server may send nothing
TRANSFER_SECONDS = 300.0  # that a download may take, with all its attempts
PAUSES = (0.5, 1.5)  # seconds before each further attempt


class _TransientError(Exception):
    """A failure that may not recur, so it is worth trying again."""


class _NotFound(Exception):
    """The server has nothing at this address."""


def fetch(id_: str) -> Content:
    """The main file of an entry such as BIOMD0000000012, or BIOMD0000000012.3 for a revision."""
    label = f"BioModels entry {id_}"
    cached = cache_folder("biomodels") / f"{id_}.gz"
    # gzip's checksum shows a damaged copy, which is then downloaded again.
    with contextlib.suppress(OSError, EOFError, zlib.error):
        if data := gzip.decompress(cached.read_bytes()):
            return Content(data, label, _no_neighbour)
    content = Content(_download_in_time(id_), label, _no_neighbour)
    screen(content)  # only a model may enter the cache
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs another download
        cached.parent.mkdir(parents=True, exist_ok=True)
        write_whole(cached, gzip.compress(content.data, compresslevel=6))
    return content


def _no_neighbour(name: str) -> NoReturn:
    raise ModelError(
        f"this BioModels entry needs the further file {name!r}, which is not followed. Download "
        "the entry's archive in a browser, and load its path."
    )


def _download_in_time(id_: str) -> bytes:
    """Download in a thread, since no timeout covers a host's look-up or a very slow answer."""
    outcome: Future[bytes] = Future()

    def download() -> None:
        try:
            outcome.set_result(_download(id_))
        except Exception as error:
            outcome.set_exception(error)

    deadline = time.monotonic() + TRANSFER_SECONDS
    threading.Thread(target=download, daemon=True).start()
    while not wait([outcome], POLL_SECONDS).done:  # Windows notices Ctrl-C only between waits.
        if time.monotonic() > deadline:
            raise ModelError(
                f"the download of {id_} timed out after {TRANSFER_SECONDS:g} s. Download the file "
                "in a browser and load its path."
            )
    return outcome.result()


def _download(id_: str) -> bytes:
    base = (os.environ.get("MLSSA_BIOMODELS_URL") or DEFAULT_URL).strip().rstrip("/")
    if not base.lower().startswith(("http://", "https://")):
        raise ModelError(f"MLSSA_BIOMODELS_URL must start with http:// or https://, not {base!r}.")
    try:
        file = _main_file(base, id_)
        address = f"{base}/model/download/{id_}?filename={quote(file['name'], safe='')}"
        return _with_retries(address, lambda data: _verified(data, file))
    except (_TransientError, _NotFound) as fault:
        raise ModelError(
            f"could not download {id_} from {base}: {fault}. Try again later, or download the "
            "file in a browser and load its path."
        ) from None


def _main_file(base: str, id_: str) -> _File:
    # The entry's own page has checksums. The plain list of files is the fallback.
    for address in (f"{base}/{id_}?format=json", f"{base}/model/files/{id_}?format=json"):
        with contextlib.suppress(_NotFound):
            if files := _with_retries(address, _main_files):
                break
    else:
        raise ModelError(f"BioModels has no entry {id_} with a model file. Check the id at {base}.")
    # BioModels names its own copy of a model `*_url.xml`.
    for endings in ((".xml", ".sbml"), ("_url.xml",)):
        files = [file for file in files if file["name"].lower().endswith(endings)] or files
    if len(files) > 1:
        names = listing([repr(file["name"]) for file in files], len(files))
        raise ModelError(
            f"BioModels entry {id_} has several main files: {names}. Download the one that you "
            "want in a browser, and load its path."
        )
    return files[0]


def _main_files(data: bytes) -> list[_File]:
    try:
        answer = json.loads(data)
        files = answer.get("files", answer).get("main") or ()
        return [{**file, "name": str(file["name"])} for file in files]
    except (ValueError, AttributeError, KeyError, TypeError):
        raise _TransientError("the server's answer was not a list of files") from None


def _verified(data: bytes, file: _File) -> bytes:
    name, size = file["name"], str(file.get("fileSize"))
    if checksum := file.get("sha256sum"):
        if hashlib.sha256(data).hexdigest() != str(checksum).lower():
            raise _TransientError(f"{name!r} does not match its SHA-256 checksum")
    elif size.isdigit() and int(size) not in (0, len(data)):
        raise _TransientError(f"{name!r} has {len(data)} bytes, not the {size} announced")
    return data


def _with_retries(address: str, accept: Callable[[bytes], T]) -> T:
    for pause in PAUSES:
        try:
            return accept(_get(address))
        except _TransientError:
            time.sleep(pause)
    return accept(_get(address))


def _get(address: str) -> bytes:
    request = urllib.request.Request(address, headers={"User-Agent": f"mlssa/{__version__}"})
    try:
        with urllib.request.urlopen(request, timeout=SILENCE_SECONDS) as response:
            data = b"" if (response.length or 0) > MAX_BYTES else response.read(MAX_BYTES + 1)
            missing = response.length or 0
    except urllib.error.HTTPError as error:
        error.close()
        kind = _NotFound if error.code == http.HTTPStatus.NOT_FOUND else _TransientError
        raise kind(f"the server answered {error.code} {error.reason} for {address}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, ssl.SSLCertVerificationError):
            raise ModelError(
                f"Python could not verify the certificate of {address} ({reason}). On macOS, "
                "Python from python.org has no root certificates until you run 'Install "
                "Certificates.command' in its folder in /Applications. Behind a proxy that "
                "inspects traffic, set SSL_CERT_FILE to a file with its certificate. Or download "
                "the file in a browser and load its path."
            ) from None
        raise _TransientError(f"the connection failed ({reason})") from None
    if len(data) + missing > MAX_BYTES:
        raise ModelError(f"{address} {TOO_LARGE}")
    if missing:
        raise _TransientError("the connection closed before the whole file had arrived")
    if data.lstrip()[:200].lower().startswith((b"<!doctype html", b"<html")):
        raise _TransientError("the server sent an HTML page instead")
    return data
