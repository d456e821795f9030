"""OTLP over TLS, to receivers with an authority of their own."""

import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import grpc
import pytest
from conftest import BINARY, certificates, eventually, run


def grpc_receiver(directory, received):
    def export(request, _):
        received.append(request)
        return b""

    methods = {"Export": grpc.unary_unary_rpc_method_handler(export)}
    server = grpc.server(ThreadPoolExecutor(1))
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("opentelemetry.proto.collector.trace.v1.TraceService", methods)]
    )
    key, certificate = (directory / "tls.key").read_bytes(), (directory / "tls.crt").read_bytes()
    port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(key, certificate)], certificate, True))
    server.start()
    return port, lambda: server.stop(None)


def http_receiver(directory, received):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(self.rfile.read(int(self.headers["content-length"])))
            self.send_response(200)
            self.end_headers()

    server, tls = HTTPServer(("127.0.0.1", 0), Handler), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(directory / "tls.crt", directory / "tls.key")
    tls.load_verify_locations(directory / "tls.crt")
    tls.verify_mode = ssl.CERT_REQUIRED
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port, server.shutdown


@pytest.mark.parametrize("trust", ["OTEL_EXPORTER_OTLP_CERTIFICATE", "SSL_CERT_FILE"])
@pytest.mark.parametrize(("protocol", "receiver"), [("grpc", grpc_receiver), ("http/protobuf", http_receiver)])
def test_spans_are_exported_over_mutual_tls(serve, tmp_path, monkeypatch, protocol, receiver, trust):
    certificates(tmp_path)
    received = []
    port, stop = receiver(tmp_path, received)
    for name, value in {
        trust: tmp_path / "tls.crt",
        "OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE": tmp_path / "tls.crt",
        "OTEL_EXPORTER_OTLP_CLIENT_KEY": tmp_path / "tls.key",
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"https://127.0.0.1:{port}",
        "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
        "OTEL_METRICS_EXPORTER": "none",
        "OTEL_BSP_SCHEDULE_DELAY": 50,
    }.items():
        monkeypatch.setenv(name, str(value))
    run(BINARY, "status", "--server", serve("--demo").addresses()[0])
    eventually(lambda: any(b"PolicyService/GetStatus" in request for request in received), "the span arrives")
    stop()
