"""Runs the minimal image with the arguments, volumes, user, limits and probes that the chart renders."""

import json
import socket
import urllib.error
import urllib.request

import pytest
from charts import example_app, render
from conftest import certificates
from pods import GRANT, POLICY, QUESTION, Pod, client_flags
from test_deploy import pull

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
    (chart / "policy/policy.yaml").write_text(POLICY + GRANT)
    pod.apply(render({}, chart))
    pod.assert_grant_arrives(GRPC)
    [address] = pod.containers["app"]["env"]
    app = container("check", f"--server={address['value']}", *QUESTION, writable=pod.mounts("app", False), user=(1000, 1000))
    assert app.result()[0] == 0, app.log.read_text()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", 50051))
    pod.stop()
