"""Bundles that other tools make load in rightsd, and those that rightsd makes pass those tools."""

import json
import shutil

import pytest
from fleet import make_key, run


@pytest.fixture
def policy(rightsd, tmp_path):
    """The example policy, with a file whose name is too long for a plain tar header."""
    run(rightsd, "init", tmp_path / "policy")
    deep = tmp_path / "policy" / ("équipe " * 10 + "a") / ("b" * 70)
    deep.mkdir(parents=True)
    (deep / "users.yaml").write_text("users: {zoe: {}}\n")
    return tmp_path / "policy"


def revision(rightsd, *arguments):
    return json.loads(run(rightsd, "validate", "--output=json", *arguments))["revision"]


def sign(policy, secret, *flags):
    run("sh", "-c", "find . -type f ! -name 'SHA256SUMS*' -exec sha256sum {} + > SHA256SUMS", cwd=policy)
    run("minisign", "-S", "-s", secret, "-m", policy / "SHA256SUMS", *flags)


@pytest.mark.parametrize(
    "command",
    [
        "tar -czf b.tgz -C policy .",
        "tar -czf b.tgz policy",
        "tar -czf b.tgz ./policy/",
        'tar -czf b.tgz "$PWD/policy"',
        "cd policy && tar -czf ../b.tgz *",
        "tar --format=pax --xattrs -czf b.tgz -C policy .",
        "tar --format=ustar -czf b.tgz -C policy .",
        "find policy -type f | tar -czf b.tgz -T -",
        (
            "cd policy && git init -q && git add . && git -c user.name=ci -c user.email=ci@example.com commit -qm policy"
            " && git archive --prefix=policy-1.0/ -o ../b.tgz HEAD"
        ),
    ],
)
def test_a_bundle_made_with_tar_and_minisign_has_the_revision_of_its_directory(rightsd, policy, tmp_path, command):
    secret, public = make_key(tmp_path)
    unsigned = revision(rightsd, policy)
    sign(policy, secret)
    run("sh", "-c", command, cwd=tmp_path)
    assert revision(rightsd, tmp_path / "b.tgz", "--trusted-key", public) == unsigned


def test_a_legacy_signature_verifies_and_a_comment_needs_a_time(rightsd, policy, tmp_path):
    secret, public = make_key(tmp_path)
    sign(policy, secret, "-l", "-t", "release 7 timestamp:86400")
    assert "signed at 1970-01-02T00:00:00Z" in run(rightsd, "validate", policy, "--trusted-key", public)
    sign(policy, secret, "-t", "release 7")
    assert "has no time" in run(rightsd, "validate", policy, "--trusted-key", public, code=1)


def test_links_that_tar_keeps_are_refused(rightsd, policy, tmp_path):
    (policy / "link.txt").symlink_to("policy.yaml")
    (policy / "twin.txt").hardlink_to(policy / "policy.yaml")
    for flags in (["--hard-dereference"], ["--exclude=link.txt"]):
        run("tar", *flags, "-czf", tmp_path / "b.tgz", "-C", policy, ".")
        assert "is a link" in run(rightsd, "validate", tmp_path / "b.tgz", code=1)


def test_our_bundle_passes_tar_sha256sum_and_minisign(rightsd, policy, tmp_path):
    secret, public = make_key(tmp_path)
    run(rightsd, "bundle", policy, "--signing-key", secret, "--signed-at=1700000000", cwd=tmp_path)
    expected = revision(rightsd, policy)
    shutil.rmtree(policy)
    policy.mkdir()
    run("tar", "-xzf", "../policy.tar.gz", cwd=policy)
    run("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=policy)
    assert "timestamp:1700000000" in run("minisign", "-V", "-H", "-p", public, "-m", "SHA256SUMS", cwd=policy)
    assert revision(rightsd, policy, "--trusted-key", public) == expected


def test_a_key_with_a_password(rightsd, policy, tmp_path):
    run("minisign", "-G", "-s", "key", "-p", "pub", input="open sesame\n" * 2, cwd=tmp_path)
    bundle = [rightsd, "bundle", policy, "--signing-key=key"]
    assert "has a password" in run(*bundle, code=2, cwd=tmp_path)
    assert "Wrong password" in run(*bundle, "--password-file=/dev/stdin", input="sesame\n", code=2, cwd=tmp_path)
    run(*bundle, "--password-file=/dev/stdin", input="open sesame\r\n", cwd=tmp_path)
    assert "signed at" in run(rightsd, "validate", "policy.tar.gz", "--trusted-key=pub", cwd=tmp_path)
