"""Runs the minimal image with the arguments, volumes, user, limits and probes that the chart renders."""

import hashlib
import json
import re
import socket
import urllib.error
import urllib.request

import pytest
from charts import example_app, render
from conftest import certificates, eventually, run
from gateways import ISSUER, OTHER_KEY, token
from pods import GRANT, POLICY, QUESTION, Pod, client_flags
from sources import bundle
from test_deploy import get, pull

GRPC = "--server=127.0.0.1:50051"
# The delay is tested once, and only slows the other tests.
OPEN = {"allowUnauthenticated": True, "settings": {"shutdown_delay": "0s"}}


def status_of(url, body=None, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, body, headers), timeout=10) as response:
            return response.status
    except urllib.error.HTTPError as error:
        return error.code


def test_a_policy_in_the_values_is_served_over_mutual_tls_and_an_upgrade_reloads_it(container, tmp_path):
    def release(text):
        return render({"tls": {"secret": "rightsd-tls"}, "policy": {"files": {"policy.yaml": text}}})

    pod = Pod(tmp_path, release(POLICY), {"rightsd-tls": certificates(tmp_path)}).start(container)
    pod.apply(release(POLICY + GRANT))
    pod.assert_grant_arrives(GRPC, *client_flags(tmp_path))
    authority_alone = client_flags(tmp_path)[:1]
    with pytest.raises(AssertionError, match="error"):
        pod.assert_grant_arrives(GRPC, *authority_alone)
    pod.stop()


def test_a_token_guards_the_listeners_on_ports_of_ones_own(container, tmp_path):
    values = {"tokenSecret": "callers", "policy": {"configMap": "own"}, "ports": {"grpc": 7000, "http": 7001, "metrics": 7002}}
    objects = {"callers": {"token": "sesame\n"}, "own": {"policy.yaml": POLICY + GRANT}}
    pod = Pod(tmp_path, render(values | {"listenHost": "[::]"}), objects).start(container)
    question = {
        "subject": {"type": "user", "id": "ida"},
        "action": {"name": "write"},
        "resource": {"type": "document", "id": "1"},
    }
    request = ("http://127.0.0.2:7001/access/v1/evaluation", json.dumps(question).encode())
    headers = {"content-type": "application/json"}
    assert (status_of(*request, **headers), status_of(*request, **headers, authorization="Bearer sesame")) == (401, 200)
    pod.running.execute("rightsd", "check", "--server=[::1]:7000", "--token-file=/etc/rightsd/token/token", *QUESTION)


def test_the_policy_is_found_where_git_sync_puts_it(container, tmp_path):
    pod = Pod(tmp_path, render(OPEN | {"policy": {"git": {"repo": "https://git.example.com/policy.git"}}}))
    git_sync = pod.containers["git-sync"]
    pull(pod.volumes["rightsd-policy"], git_sync, {"policy.yaml": POLICY}, 1, "rightsd-policy")
    pod.start(container)
    pull(pod.volumes["rightsd-policy"], git_sync, {"policy.yaml": POLICY + GRANT}, 2, "rightsd-policy")
    pod.assert_grant_arrives(GRPC)
    pod.stop()


def test_an_app_of_any_user_reaches_its_sidecar_and_other_pods_do_not(container, tmp_path):
    chart = example_app(tmp_path)
    pod = Pod(tmp_path, render({}, chart)).start(container)
    assert [event["workers"] for event in pod.running.events("ready")] == [1], "the threads follow the CPU limit"
    (chart / "policy/policy.yaml").write_text(POLICY + GRANT)
    pod.apply(render({}, chart))
    pod.assert_grant_arrives(GRPC)
    [address] = pod.containers["app"]["env"]
    app = container("check", f"--server={address['value']}", *QUESTION, writable=pod.mounts("app", False), user=(1000, 1000))
    assert app.result()[0] == 0, app.log.read_text()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", 50051))
    pod.stop()


class Signer:
    """A key pair of the `minisign` command."""

    def __init__(self, directory):
        directory.mkdir()
        self.directory = directory
        run("minisign", "-G", "-W", "-p", "public", "-s", "secret", cwd=directory)
        self.public_key = (directory / "public").read_text().splitlines()[1]

    def files(self, text):
        checksums = f"{hashlib.sha256(text.encode()).hexdigest()}  policy.yaml\n"
        (self.directory / "SHA256SUMS").write_text(checksums)
        run("minisign", "-S", "-s", "secret", "-m", "SHA256SUMS", cwd=self.directory)
        signature = (self.directory / "SHA256SUMS.minisig").read_text()
        return {"policy.yaml": text, "SHA256SUMS": checksums, "SHA256SUMS.minisig": signature}


def wait_for_a_refusal():
    eventually(
        lambda: re.search(r"^rightsd_policy_reload_error\S* 1", get("127.0.0.2:9464", "/metrics"), re.MULTILINE), "a refusal"
    )


def test_a_signed_bundle_is_followed_through_a_new_key_and_an_outage(container, source, tmp_path):
    old, new = Signer(tmp_path / "old"), Signer(tmp_path / "new")
    fetching = {
        "url": f"{source.url}/policy.tar.gz",
        "pollInterval": "100ms",
        "tokenSecret": "reader",
        "caConfigMap": "authority",
    }

    def release(*signers):
        return render(OPEN | {"policy": {"bundle": fetching, "trustedKeys": [signer.public_key for signer in signers]}})

    source.authorization, source.files["/policy.tar.gz"] = "Bearer sesame", bundle(old.files(POLICY))
    pod = Pod(tmp_path, release(old), {"reader": {"token": "sesame"}, "authority": {"ca.crt": source.authority}})
    pod.start(container, source.hosts)
    source.files["/policy.tar.gz"] = bundle(new.files(POLICY + GRANT))
    wait_for_a_refusal()
    pod.apply(release(old, new))
    pod.assert_grant_arrives(GRPC)
    pod.stop()

    source.files.clear()
    pod.start(container, source.hosts).running.execute("rightsd", "check", GRPC, *QUESTION)


def test_a_signature_holds_for_files_in_the_values(container, tmp_path):
    signer = Signer(tmp_path / "signer")

    def release(files):
        return render(OPEN | {"policy": {"files": files, "trustedKeys": [signer.public_key]}})

    first = signer.files(POLICY)
    pod = Pod(tmp_path, release(first)).start(container)
    second = signer.files(POLICY + GRANT + "\r\n\n# é")
    pod.apply(release(second | {"SHA256SUMS.minisig": first["SHA256SUMS.minisig"]}))
    wait_for_a_refusal()
    pod.apply(release(second))
    pod.assert_grant_arrives(GRPC)


def test_forward_auth_verifies_tokens_with_keys_that_mounted_authorities_let_it_fetch(container, source, keys, tmp_path):
    source.files["/keys"] = keys.read_bytes()
    issuer = {"issuer": ISSUER, "keys": f"{source.url}/keys", "audience": ["example-app"]}
    values = {
        "tokenSecret": "gateway",
        "authoritiesConfigMap": "authorities",
        "policy": {"files": {"policy.yaml": POLICY}},
        "ports": {"forwardAuth": 9191},
        "settings": {"jwt_issuers": [issuer]},
    }
    objects = {"gateway": {"token": "sesame"}, "authorities": {"ca.crt": source.authority}}
    Pod(tmp_path, render(values), objects).start(container, source.hosts)

    def ask(bearer):
        request = {"x-forwarded-method": "PUT", "x-forwarded-uri": "/documents/1", "x-forwarded-host": "shop"}
        request["x-rightsd-token"] = "sesame"
        return status_of("http://127.0.0.2:9191", **request, authorization=f"Bearer {bearer}")

    eventually(lambda: ask(token("editors")) == 200, "the keys are fetched")
    assert (ask(token("readers")), ask(token("editors", key=OTHER_KEY))) == (403, 401)
