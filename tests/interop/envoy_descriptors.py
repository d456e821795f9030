"""Run this file to make proto/envoy/external_auth.binpb again from the envoy-types crate."""

import json
from pathlib import Path

from conftest import ROOT, run
from google.protobuf.descriptor_pb2 import FileDescriptorSet

TARGET = ROOT / "proto/envoy/external_auth.binpb"


def extract() -> FileDescriptorSet:
    """Returns the service's file and everything that it imports, each after its own imports."""
    metadata = run("cargo", "metadata", "--format-version=1", "--locked", "--filter-platform=host-tuple", cwd=ROOT)
    [crate] = [Path(it["manifest_path"]).parent for it in json.loads(metadata)["packages"] if it["name"] == "envoy-types"]
    everything = FileDescriptorSet.FromString((crate / "src/generated/types.bin").read_bytes())
    unused, wanted = {file.name: file for file in everything.file}, FileDescriptorSet()

    def add(name: str) -> None:
        if file := unused.pop(name, None):
            for dependency in file.dependency:
                add(dependency)
            file.ClearField("source_code_info")
            wanted.file.append(file)

    add("envoy/service/auth/v3/external_auth.proto")
    return wanted


if __name__ == "__main__":
    TARGET.write_bytes(extract().SerializeToString(deterministic=True))
