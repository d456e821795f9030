"""The examples, with stock clients, over TCP and a Unix socket."""

import json
import re
import sys

import envoy_descriptors
import grpc
import pytest
from conftest import ROOT, certificates, eventually, free_port, relink, run
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase


@pytest.fixture(params=["tcp", "unix"])
def address(request, serve, tmp_path):
    return serve("--demo", f"--listen=unix:{tmp_path}/s").addresses()[request.param == "unix"]


def test_python_example(address):
    lines = run(sys.executable, ROOT / "examples/python/client.py", address).splitlines()
    assert lines[:3] == ["update acrobat: allow", "read shipments: allow", "delete acrobat: deny"]
    assert lines[3].startswith("policy.yaml:")
    assert "denies `idel` to `contractors`" in lines[3]


def test_python_health_and_reflection(address):
    with grpc.insecure_channel(address) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        # Enough distinct headers to push the authority out of the HPACK table, so that it is sent again.
        for number in range(300):
            answer = health.Check(health_pb2.HealthCheckRequest(), metadata=[(f"x-{number}", "%" * number)], timeout=5)
            assert answer.status == health_pb2.HealthCheckResponse.SERVING
        service = DescriptorPool(ProtoReflectionDescriptorDatabase(channel)).FindServiceByName("rightsd.v1.PolicyService")
        assert {"Check", "CheckStream", "Explain"} <= set(service.methods_by_name)


def test_reflection_is_enough_to_call_envoys_service(serve):
    with grpc.insecure_channel(serve("--demo").addresses()[0], compression=grpc.Compression.Gzip) as channel:
        pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
        method = pool.FindServiceByName("envoy.service.auth.v3.Authorization").methods_by_name["Check"]
        request = GetMessageClass(method.input_type)(attributes={"request": {"http": {"method": "GET", "path": "/nowhere"}}})
        response = channel.unary_unary("/envoy.service.auth.v3.Authorization/Check")(request.SerializeToString(), timeout=10)
        assert GetMessageClass(method.output_type).FromString(response).denied_response.status.code == 401


def test_envoys_descriptors_match_the_crate_that_decodes_its_messages():
    assert FileDescriptorSet.FromString(envoy_descriptors.TARGET.read_bytes()) == envoy_descriptors.extract()


def test_a_client_moves_to_a_new_replica_without_a_failed_call(serve, tmp_path):
    """A link to a socket stands in for a DNS name, and the two replicas are told apart by their revisions."""
    for name in ["old", "new"]:
        (tmp_path / f"{name}.yaml").write_text(f"roles: {{{name}: {{}}}}")
        serve(f"--policy={tmp_path}/{name}.yaml", f"--listen=unix:{tmp_path}/{name}", "--max-connection-age=200ms")
    relink(tmp_path / "s", "old")
    with grpc.insecure_channel(f"unix:{tmp_path}/s", options=[("grpc.lb_policy_name", "round_robin")]) as channel:
        check = channel.unary_unary("/rightsd.v1.PolicyService/Check")
        for name in ["new", "old", "new", "old"]:
            before = check(b"", timeout=10)
            relink(tmp_path / "s", name)
            eventually(lambda before=before: all(check(b"", timeout=10) != before for _ in range(50)), "the client moves")


def test_the_documented_client_configuration_connects(serve, tmp_path):
    pem = {name: text.encode() for name, text in certificates(tmp_path).items()}
    server = serve(
        "--demo", f"--tls-cert={tmp_path}/tls.crt", f"--tls-key={tmp_path}/tls.key", f"--tls-client-ca={tmp_path}/tls.crt"
    )
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/operations/kubernetes.md").read_text(), re.DOTALL)
    example, replaced = re.subn(r"dns:///[\w.]+:50051", f"dns:///{server.addresses()[0]}", example)
    assert replaced == 1
    names = {
        "grpc": grpc,
        "json": json,
        "credentials": grpc.ssl_channel_credentials(pem["ca.crt"], pem["tls.key"], pem["tls.crt"]),
    }
    exec(example, names)  # noqa: S102 - running the manual's own example is the test
    with names["channel"] as channel:
        assert channel.unary_unary("/rightsd.v1.PolicyService/GetStatus")(b"", timeout=10)


def test_node_example(address):
    lines = run("node", ROOT / "examples/node/client.js", address).splitlines()
    assert lines == ["allow REASON_GRANTED", "deny REASON_NO_GRANT", "may read: catalogue, acrobat, logo"]


def test_tower_example(serve):
    example = ROOT / "target/debug/examples/tower_middleware"
    lines = run(example, serve("--demo").addresses()[0]).splitlines()
    assert lines == ["carl GET: 200 OK", "carl DELETE: 403 Forbidden", "wendy DELETE: 200 OK"]
    assert run(example, f"127.0.0.1:{free_port()}").count("503") == 3
