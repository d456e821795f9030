"""The wheel alone, in a new environment outside the checkout, gives the command, the client and the fixtures."""

import os
import re
import subprocess
import sys

import pytest
from conftest import ROOT

TEST = """
import importlib.resources, subprocess, sys, rightsd

def test_the_tutorials_first_check(rightsd_client, rightsd_server):
    assert rightsd.__file__.startswith(sys.prefix)
    assert importlib.resources.files("rightsd").joinpath("py.typed").is_file()
    assert rightsd_client.allowed("bo", "read", "handbook")
    assert not rightsd_client.allowed("bo", "write", "handbook")
    command = COMMAND.replace("127.0.0.1:50051", rightsd_server.address)
    assert subprocess.check_output(command.split(), text=True) == "ALLOW (GRANTED)\\n"
"""


def test_the_installed_wheel_runs_the_tutorial(tmp_path):
    wheel = os.environ.get("RIGHTSD_WHEEL") or pytest.skip("RIGHTSD_WHEEL names no wheel")
    tutorial = (ROOT / "docs/learning/tutorial.md").read_text()
    (tmp_path / "policy").mkdir()
    (tmp_path / "policy/policy.yaml").write_text(re.search("```yaml\n(.*?)```", tutorial, re.DOTALL)[1])
    (tmp_path / "pytest.ini").write_text("[pytest]\nrightsd_policy = policy\n")
    (tmp_path / "test_first.py").write_text(f"COMMAND = {re.search(r'[$] (rightsd check .*)', tutorial)[1]!r}\n{TEST}")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST", "RIGHTSD"))}
    scripts = tmp_path / "venv/bin"
    subprocess.run([sys.executable, "-m", "venv", "venv"], cwd=tmp_path, env=variables, check=True)
    subprocess.run([scripts / "pip", "install", "--quiet", wheel, f"pytest=={pytest.__version__}"], env=variables, check=True)
    subprocess.run([scripts / "pytest"], cwd=tmp_path, env=variables | {"PATH": str(scripts)}, check=True)
