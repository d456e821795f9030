"""Asks `rightsd serve --demo` three questions in one call, then asks why the last was denied.

    pip install grpcio grpcio-tools
    python -m grpc_tools.protoc -Iproto --python_out=examples/python --pyi_out=examples/python \
        --grpc_python_out=examples/python rightsd/v1/policy.proto
    python examples/python/client.py [HOST:PORT | unix:PATH]
"""

import sys

import grpc
from rightsd.v1 import policy_pb2 as api
from rightsd.v1.policy_pb2_grpc import PolicyServiceStub


def main(address: str) -> None:
    principal = api.Principal(id="carl")
    acrobat = api.Resource(id="acrobat")
    checks = {
        "update acrobat": api.CheckItem(query=api.Query(rights="view;iupd"), resource=acrobat),
        "read shipments": api.CheckItem(query=api.Query(paths="/businessObjects/shipment/read")),
        "delete acrobat": api.CheckItem(query=api.Query(rights="idel"), resource=acrobat),
    }
    with grpc.insecure_channel(address) as channel:
        rightsd = PolicyServiceStub(channel)

        answer = rightsd.Check(api.CheckRequest(principal=principal, checks=checks.values()), timeout=5)
        for name, decision in zip(checks, answer.decisions, strict=True):
            print(f"{name}: {'allow' if decision.allowed else 'deny'}")

        question = api.ExplainRequest(principal=principal, checks=[checks["delete acrobat"]])
        deciding = rightsd.Explain(question, timeout=5).explanations[0].trace.evidence[0]
        print(f"{deciding.file}:{deciding.line}: {deciding.summary}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
