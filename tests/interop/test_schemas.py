"""The printed JSON Schemas, read by a stock validator."""

import json

import jsonschema
import pytest
import yaml
from conftest import BINARY, ROOT, run

GOOD = {
    "policy": [*ROOT.glob("tests/cases/*/policy.yaml"), *ROOT.glob("deploy/*/policy.yaml"), ROOT / "config/example/policy.yaml"],
    "tests": [*ROOT.glob("tests/cases/*/*.test.yaml"), ROOT / "config/example/policy.test.yaml"],
    "settings": [ROOT / "config/rightsd.yaml", *ROOT.glob("deploy/*/rightsd.yaml")],
}
BAD = {
    "policy": ["role: {}", "types: {t: {acl: [{allow: [read]}]}}", "objects: {o: {inherit: 3}}", "settings: {and_groups: x}"],
    "tests": ["tests: [{rights: read}]", "tests: [{rights: read, expect: maybe}]"],
    "settings": ["lisen: x", "workers: many", "log_format: xml", "jwt_issuers: [{isuer: x}]"],
}


@pytest.mark.parametrize("kind", GOOD)
def test_the_schema_takes_good_files_and_refuses_bad_ones(kind):
    schema = json.loads(run(BINARY, "schema", kind))
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in GOOD[kind]:
        validator.validate(yaml.safe_load(path.read_text()))
    for text in BAD[kind]:
        assert not validator.is_valid(yaml.safe_load(text)), text
