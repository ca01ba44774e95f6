import contextlib
import hashlib
import http.server
import json
import ssl
import threading
import urllib.error
import urllib.request
from unittest import mock
from urllib.parse import parse_qs, urlsplit

import pytest

import mlssa
from mlssa.sbml import biomodels
from tests.sbml import files, test_hierarchy

ID = "BIOMD0000000123"
NAME = "Gène + expression 2.xml"
PAGE = b"<!DOCTYPE html><html><title>Oops</title></html>"
TRICKLES = {  # each is followed by single bytes without end
    "headers": b"HTTP/1.0 200 OK\r\nServer: ",
    "body": b"HTTP/1.0 200 OK\r\n\r\n",
    "redirection": b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n",
}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        server.requests.append(address.path)
        entry = {"name": server.name, "fileSize": str(len(server.body))}
        main = [*({"name": name} for name in server.others), entry]
        path = address.path.removesuffix(".2")
        if path == f"/{ID}" and server.has_checksums:
            entry["sha256sum"] = hashlib.sha256(server.body).hexdigest()
            self.answer(200, json.dumps({"files": {"main": main}}).encode())
        elif path == f"/model/files/{ID}":
            self.answer(200, json.dumps({"main": main, "additional": []}).encode())
        elif path != f"/model/download/{ID}":
            self.answer(404)
        elif parse_qs(address.query) != {"filename": [server.name]}:
            self.answer(400)
        else:
            self.download(server.faults.pop(0) if server.faults else None, server.body)

    def download(self, fault, body):
        if fault == "silence":
            self.server.finished.wait()
        elif fault in TRICKLES:
            with contextlib.suppress(OSError):
                self.wfile.write(TRICKLES[fault])
                while not self.server.finished.wait(0.02):
                    self.wfile.write(b"x")
        elif fault == "cut":
            self.answer(200, body[:100], len(body))
        elif isinstance(fault, int):
            self.answer(fault)
        else:
            self.answer(
                200, {None: body, "html": PAGE, "altered": body.replace(b"25", b"52")}[fault]
            )

    def answer(self, status, body=b"", length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Keep the test output quiet."""


@pytest.fixture
def server(tmp_path, monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.body, running.has_checksums = files.GENE_EXPRESSION.encode(), True
        running.requests, running.faults, running.finished = [], [], threading.Event()
        running.name, running.others = NAME, []
        running.url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setenv("MLSSA_BIOMODELS_URL", running.url + "/")
        monkeypatch.setenv("MLSSA_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(biomodels, "PAUSES", (0, 0))
        threading.Thread(target=running.serve_forever, args=(0.005,), daemon=True).start()
        yield running
        running.finished.set()
        running.shutdown()


@pytest.mark.parametrize("id_", [ID, ID.lower(), f"{ID}.2"])
def test_an_entry_is_downloaded_once_and_then_works_offline(server, id_):
    assert mlssa.load(id_) == mlssa.load("gene_expression")
    assert server.requests == [f"/{id_.upper()}", f"/model/download/{id_.upper()}"]
    assert mlssa.load(id_) == mlssa.load("gene_expression")
    assert len(server.requests) == 2


def test_the_list_of_files_serves_where_there_is_no_checksum(server):
    server.has_checksums, server.faults = False, ["html"]
    assert mlssa.load(ID) == mlssa.load("gene_expression")


@pytest.mark.parametrize(
    ("fault", "message"),
    [(503, "503"), (429, "429"), ("html", "HTML page"), ("cut", "closed before"),
     ("altered", "checksum"), ("silence", "timed out")],
)  # fmt: skip
def test_a_fault_is_retried_then_named_and_never_cached(server, fault, message, monkeypatch):
    server.faults = [fault] * 4
    with monkeypatch.context() as patch, pytest.raises(mlssa.ModelError, match=message):
        patch.setattr(biomodels, "SILENCE_SECONDS", 0.3 if fault == "silence" else 10)
        mlssa.load(ID)
    del server.faults[0 if fault == "silence" else 1 :]
    assert mlssa.load(ID) == mlssa.load("gene_expression")


@pytest.mark.parametrize("fault", TRICKLES)
def test_an_answer_that_trickles_is_given_up(server, fault, monkeypatch):
    server.faults = [fault]
    monkeypatch.setattr(biomodels, "TRANSFER_SECONDS", 0.3)
    with pytest.raises(mlssa.ModelError, match="timed out"):
        mlssa.load(ID)


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize(
    ("name", "others"),
    [(f"{ID}_url.xml", [f"{ID}_urn.xml", "a.xml"]), ("B_URL.XML", ["a.sbml"]), ("b.xml", ["a.m"])],
)
def test_the_model_is_picked_from_several_main_files(server, name, others, has_checksums):
    server.name, server.others, server.has_checksums = name, others, has_checksums
    assert mlssa.load(ID) == mlssa.load("gene_expression")


@pytest.mark.parametrize("names", [("a.xml", "b.sbml"), ("a_url.xml", "b_url.xml"), ("a", "b")])
def test_main_files_that_cannot_be_told_apart_are_listed(server, names):
    *server.others, server.name = names
    with pytest.raises(mlssa.ModelError, match="several main files: {!r}, {!r}".format(*names)):
        mlssa.load(ID)


def test_a_certificate_failure_is_explained_and_not_retried(server, monkeypatch):
    cause = ssl.SSLCertVerificationError(1, "unable to get local issuer certificate")
    urlopen = mock.Mock(side_effect=urllib.error.URLError(cause))
    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    with pytest.raises(
        mlssa.ModelError, match=r"local issuer.*macOS.*Install Certificates"
    ) as info:
        mlssa.load(ID)
    assert "later" not in str(info.value)
    assert urlopen.call_count == 1


def test_an_unknown_id_is_not_retried(server):
    with pytest.raises(mlssa.ModelError, match="no entry BIOMD0000009999"):
        mlssa.load("BIOMD0000009999")
    assert len(server.requests) == len(set(server.requests))


def test_a_main_file_that_is_not_sbml_is_not_cached(server, tmp_path):
    server.body = b"<COPASI/>"
    with pytest.raises(mlssa.ModelError, match=f"{ID} is not SBML"):
        mlssa.load(ID)
    assert not list(tmp_path.rglob("*.gz"))


def test_a_damaged_copy_is_downloaded_again(server, tmp_path):
    mlssa.load(ID)
    (cached,) = tmp_path.rglob("*.gz")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert mlssa.load(ID) == mlssa.load("gene_expression")
    assert len(server.requests) == 4


def test_a_cache_that_cannot_be_written_does_not_stop_the_load(server, tmp_path):
    (tmp_path / "cache").write_text("a file, where a folder should be")
    assert mlssa.load(ID).species == ("M", "P", "D")


def test_nothing_is_fetched_unless_an_id_is_named(server, tmp_path):
    (tmp_path / "main.xml").write_text(test_hierarchy.hierarchy(source=f"{server.url}/part.xml"))
    for source in (tmp_path / "main.xml", f"{ID}.xml", f"{server.url}/{ID}"):
        with pytest.raises(mlssa.ModelError):
            mlssa.load(source)
    assert server.requests == []
