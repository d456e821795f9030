"""Installed outside the checkout, it serves and answers."""

import shutil
import tarfile

import pytest
from conftest import BINARY, ROOT, run


@pytest.fixture(autouse=True)
def keep_the_built_binary(tmp_path):
    """Installing moves the binary out of the target directory, where the other tests need it."""
    kept = shutil.copy2(BINARY, tmp_path / "built")
    yield
    BINARY.unlink(missing_ok=True)
    shutil.move(kept, BINARY)


def from_crate(directory):
    run("cargo", "package", "--locked", "--no-verify", "--allow-dirty", "--target-dir", directory, cwd=ROOT)
    [crate] = directory.glob("package/*.crate")
    with tarfile.open(crate) as archive:
        archive.extractall(directory, filter="data")
    return ["--path", directory / crate.stem]


def from_git(_):
    return ["--git", ROOT.as_uri(), "--rev", run("git", "rev-parse", "HEAD", cwd=ROOT).strip(), "rightsd"]


@pytest.mark.parametrize("source", [from_crate, from_git])
def test_an_installed_binary_serves(source, serve, tmp_path, monkeypatch):
    # A debug build that reuses the compiled dependencies keeps this within CI's time.
    build = ["--locked", "--debug", "--target-dir", ROOT / "target"]
    monkeypatch.chdir(tmp_path)
    run("cargo", "install", *build, "--root", tmp_path, *source(tmp_path))
    binary = tmp_path / "bin/rightsd"
    run(binary, "init", "policy")
    assert run(binary, "test", "policy").endswith(" 0 failed\n")
    for policy in ["--demo", "--policy=policy"]:
        [address] = serve(policy, binary=binary).addresses()
        assert "ALLOW" in run(binary, "check", "--server", address, "--principal=wendy", "--resource=acrobat", "--rule=unpublish")
