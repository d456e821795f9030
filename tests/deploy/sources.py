"""A web server from which a container fetches bundles and keys."""

import io
import ssl
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from conftest import certificates

HOST = "policies.access.svc.cluster.local"


def bundle(files):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            tar.addfile(entry, io.BytesIO(text.encode()))
    return archive.getvalue()


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        is_admitted = self.headers["authorization"] == self.server.authorization
        body = self.server.files.get(self.path, b"") if is_admitted else b""
        self.send_response(200 if body else 404)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def source(network, tmp_path):
    """Serves `source.files` at https://HOST:8443. `source.authority` verifies it, and `source.hosts` names it."""
    directory = tmp_path / "source"
    directory.mkdir()
    with ThreadingHTTPServer(("127.0.0.8", 8443), Files) as server:
        server.authority = certificates(directory, f"DNS:{HOST},DNS:policies")["ca.crt"]
        server.files, server.authorization, server.url = {}, None, f"https://{HOST}:8443"
        server.hosts = directory / "hosts"
        server.hosts.write_text(f"127.0.0.8 {HOST}\n")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(directory / "tls.crt", directory / "tls.key")
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()
