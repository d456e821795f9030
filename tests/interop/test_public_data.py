"""Other projects' public test data: the AuthZEN interop vectors, and easydb's sample answer."""

import json
import re
import shutil
import urllib.request
from pathlib import Path

import pytest
from conftest import BINARY, run

POLICIES = Path(__file__).parent / "authzen"


def post(address, endpoint, body):
    headers = {"content-type": "application/json"}
    request = urllib.request.Request(f"http://{address}/access/v1/{endpoint}", json.dumps(body).encode(), headers)
    with urllib.request.urlopen(request, timeout=10) as response:
        return json.load(response)


@pytest.mark.parametrize(("scenario", "count"), [("todo", 43), ("gateway", 25)])
def test_every_authzen_vector_passes(serve, public_data, tmp_path, scenario, count):
    # The scenarios' users are part of the public data, so they are read from its table.
    rows = re.findall(r"^\| `(\w+)` \| (\S+) \| (.+) \|$", (public_data / "README.md").read_text(), re.MULTILINE)
    users = {subject: {"roles": roles.split(", "), "attributes": {"email": email}} for subject, email, roles in rows}
    policy = tmp_path / "policy"
    shutil.copytree(POLICIES, policy)
    (policy / "users.json").write_text(json.dumps({"users": users}))
    [address] = serve(f"--policy={policy}", "--http-listen=127.0.0.1:0").addresses("http")

    vectors = json.loads((public_data / f"authzen/{scenario}.json").read_text())
    assert sum(map(len, vectors.values())) == count
    for vector in vectors["evaluation"]:
        assert post(address, "evaluation", vector["request"]) == {"decision": vector["expected"]}, vector
    for vector in vectors.get("evaluations", []):
        assert post(address, "evaluations", vector["request"]) == {"evaluations": vector["expected"]}, vector


def test_easydb_and_fylr_documents_load_unchanged(public_data, tmp_path):
    for name in ["right.output.json", "fylr-plugin-example.system_rights.yml"]:
        shutil.copy(public_data / "easydb" / name, tmp_path)
    grant = {"system.general.write": {}, "mask": {"mask_ids": {"1": [2]}}, "example_right": {"int": 3, "bool": True}}
    (tmp_path / "users.json").write_text(json.dumps({"users": {"ida": {"_system_rights": grant}}}))

    report = json.loads(run(BINARY, "validate", tmp_path, "--output=json"))
    assert [problem["message"] for problem in report["diagnostics"]] == ["unknown parameter type `preview-versions`"]
    asked = {"system.general.read": {}, "mask": {"mask_ids": {"1": [2]}}, "example_right": {"int": 2}}
    assert "ALLOW" in run(BINARY, "check", "--policy", tmp_path, "--principal=ida", "--rights-spec", json.dumps(asked))
