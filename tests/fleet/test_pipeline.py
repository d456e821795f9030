"""Runs the commands of docs/operations/pipeline.md and docs/operations/bundles.md, as they are written."""

import re

import pytest
from fleet import ENVIRONMENT, ROOT, run, running

GIT_IDENTITY = {f"GIT_{role}_{part}": "ci@example.com" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}


class Guide:
    """The `sh` blocks of a page, by the heading above them."""

    def __init__(self, page, rightsd, directory, **variables):
        sections = re.split(r"^##+ (.*)\n", (ROOT / page).read_text(), flags=re.MULTILINE)[1:]
        scripts = ("".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)) for text in sections[1::2])
        self.scripts = {heading: script for heading, script in zip(sections[::2], scripts, strict=True) if script}
        self.unused, self.directory = set(self.scripts), directory
        self.variables = {"PATH": f"{rightsd.parent}:{ENVIRONMENT['PATH']}", **GIT_IDENTITY, **variables}

    def shell(self, script, code=0):
        return run("bash", "-euo", "pipefail", "-c", script, cwd=self.directory, env=self.variables, code=code)

    def step(self, heading, code=0):
        self.unused.discard(heading)
        return self.shell(self.scripts[heading], code)


@pytest.mark.parametrize("merge", ["--ff-only", "--no-ff"])
def test_a_change_goes_from_a_pull_request_to_the_fleet_and_back(rightsd, start_nginx, cleanup, tmp_path, merge):
    nginx, repository = start_nginx(), tmp_path / "repository"
    repository.mkdir()
    variables = {"SIGNING_KEY": f"{tmp_path}/policy.key", "WEB_ROOT": str(nginx.www), "POLICY_URL": nginx.url}
    guide = Guide("docs/operations/pipeline.md", rightsd, repository, BASE="main", **variables)
    guide.shell("git init -q -b main")

    def release():
        guide.step("Bundle and sign")
        guide.step("Publish")

    def decisions():
        ask = "rightsd check --server $server --principal eve --resource acrobat --rights idel || true"
        return [line.split()[0] for line in guide.shell(f"for server in $SERVERS; do {ask}; done").splitlines()]

    guide.step("Set up the repository")
    release()
    guide.unused.remove("Start the servers")
    servers = [start_server(guide, tmp_path / f"server-{number}", cleanup) for number in range(2)]
    guide.variables["SERVERS"] = " ".join(server.address("grpc") for server in servers)
    assert decisions() == ["DENY", "DENY"]

    guide.shell("git switch -qc tidy && echo '# A comment.' >> policy/policy.yaml && git commit -qam Tidy")
    for heading in ("Validate and test", "Show the diff as a comment", "Use the diff as a gate"):
        guide.step(heading)
    assert (repository / "comment.md").read_text() == "No change in access.\n"

    guide.shell("echo 'users: {eve: {roles: [service-desk]}}' > policy/eve.yaml && git add policy && git commit -qm Add")
    guide.step("Validate and test")
    guide.step("Show the diff as a comment")
    assert "`eve`" in (repository / "comment.md").read_text()
    guide.step("Use the diff as a gate", code=1)
    guide.variables["GAIN_APPROVED"] = "true"
    guide.step("Use the diff as a gate")

    guide.shell(f"git switch -q main && git merge -q --no-edit {merge} tidy")
    guide.step("Bundle and sign")
    # Until the bundle is published, the step that waits for it must fail.
    guide.variables["WAIT_SECONDS"] = "1"
    assert "does not serve" in guide.step("See the revision arrive", code=1)
    del guide.variables["WAIT_SECONDS"]
    guide.step("Publish")
    guide.step("See the revision arrive")
    assert decisions() == ["ALLOW", "ALLOW"]

    guide.step("Roll back")
    release()
    guide.step("See the revision arrive")
    assert decisions() == ["DENY", "DENY"]

    guide.shell("echo 'tests: [{name: eve, principal: eve, rights: read, expect: allow}]' > policy/eve.test.yaml")
    guide.step("Validate and test", code=1)
    guide.step("Bundle and sign", code=1)
    assert not guide.unused


def start_server(guide, directory, cleanup):
    """Runs the guide's command, with a free port and a short interval given in variables."""
    directory.mkdir()
    settings = {"RIGHTSD_LISTEN": "127.0.0.1:0", "RIGHTSD_LOG_FORMAT": "json", "RIGHTSD_POLL_INTERVAL": "200ms"}
    command = ["bash", "-c", "exec " + guide.scripts["Start the servers"]]
    environment = {**guide.variables, **settings, "CACHE_DIR": str(directory / "cache")}
    return cleanup.enter_context(running(command, directory / "log", cwd=guide.directory, env=environment))


def test_the_bundle_made_by_hand_in_the_manual(rightsd, tmp_path):
    guide = Guide("docs/operations/bundles.md", rightsd, tmp_path)
    guide.shell("rightsd init policy")
    guide.step("Signatures")
    assert "signed at" in guide.step("With tar and minisign")
    assert not guide.unused
