"""The examples, with stock clients, over TCP and a Unix socket."""

import sys

import grpc
import pytest
from conftest import ROOT, free_port, run
from google.protobuf.descriptor_pool import DescriptorPool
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


def test_node_example(address):
    lines = run("node", ROOT / "examples/node/client.js", address).splitlines()
    assert lines == ["allow REASON_GRANTED", "deny REASON_NO_GRANT", "may read: catalogue, acrobat, logo"]


def test_tower_example(serve):
    example = ROOT / "target/debug/examples/tower_middleware"
    lines = run(example, serve("--demo").addresses()[0]).splitlines()
    assert lines == ["carl GET: 200 OK", "carl DELETE: 403 Forbidden", "wendy DELETE: 200 OK"]
    assert run(example, f"127.0.0.1:{free_port()}").count("503") == 3
