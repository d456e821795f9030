"""Renders and validates every manifest, and runs the binary as each one says to. No cluster is involved."""

import json
import re
import urllib.request

import promql_parser
import pytest
import yaml
from conftest import BINARY, ROOT, certificates, eventually, relink, run

DEPLOY = ROOT / "deploy"
SHAPES = sorted(path.parent.name for path in DEPLOY.glob("*/kustomization.yaml"))
ENTRYPOINT = json.loads(re.search(r"^ENTRYPOINT (.*)$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1])[0]


def render(shape):
    return run("kubectl", "kustomize", DEPLOY / shape)


def parts(shape):
    manifests = {manifest["kind"]: manifest for manifest in yaml.safe_load_all(render(shape))}
    pod = manifests["Deployment"]["spec"]["template"]["spec"]
    return manifests, pod, {container["name"]: container for container in pod.get("initContainers", []) + pod["containers"]}


def get(address, path):
    with urllib.request.urlopen(f"http://{address}{path}", timeout=10) as response:
        return response.read().decode()


@pytest.mark.parametrize("shape", SHAPES)
def test_manifests_are_valid_and_locked_down(shape, tmp_path):
    (tmp_path / "all.yaml").write_text(render(shape))
    manifests, pod, containers = parts(shape)
    assert run("kubernetes-validate", "--strict", tmp_path / "all.yaml").count("INFO") == len(manifests)
    assert pod["securityContext"]["runAsNonRoot"]
    assert not pod["automountServiceAccountToken"]
    assert containers["rightsd"]["image"] == "rightsd:" + run(BINARY, "--version").split()[1]
    for container in containers.values():
        locked = {"allowPrivilegeEscalation": False, "readOnlyRootFilesystem": True, "capabilities": {"drop": ["ALL"]}}
        assert container["securityContext"] == locked
        assert "memory" in container["resources"]["limits"]
        assert not any("subPath" in mount for mount in container["volumeMounts"])


def project(directory, files, version):
    """Lays files out as the kubelet does for a ConfigMap or a Secret."""
    (directory / f"..{version}").mkdir()
    for name, content in files.items():
        (directory / f"..{version}" / name).write_text(content)
    relink(directory / "..data", f"..{version}")
    for name in files:
        if not (directory / name).is_symlink():
            (directory / name).symlink_to(f"..data/{name}")


def pull(directory, git_sync, files, version, volume="policy"):
    """Lays files out as git-sync does, for a repository with a directory `policy`."""
    checkout = directory / f".worktrees/{version}"
    (checkout / "policy").mkdir(parents=True)
    for name, content in files.items():
        (checkout / "policy" / name).write_text(content)
    flags = dict(argument.split("=", 1) for argument in git_sync["args"])
    assert {"name": volume, "mountPath": flags["--root"]} in git_sync["volumeMounts"]
    relink(directory / flags["--link"], checkout.relative_to(directory))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_binary_runs_with_the_manifests_arguments_mounts_and_probes(shape, spawn, tmp_path_factory):
    (manifests, pod, containers), root = parts(shape), tmp_path_factory.mktemp("pod")
    container, volumes = containers["rightsd"], {volume["name"]: volume for volume in pod["volumes"]}
    mounts = {mount["name"]: root / mount["mountPath"].lstrip("/") for mount in container["volumeMounts"]}
    for directory in mounts.values():
        directory.mkdir(parents=True)
    client_flags = []
    for name in [name for name in mounts if "secret" in volumes[name]]:
        project(mounts[name], certificates(root), 1)
        client_flags = [f"--tls-ca={root}/tls.crt", f"--tls-cert={root}/tls.crt", f"--tls-key={root}/tls.key"]

    def publish(version, extra):
        if "configMap" in volumes["policy"]:
            assert volumes["policy"]["configMap"]["name"] == manifests["ConfigMap"]["metadata"]["name"]
            project(mounts["policy"], {name: text + extra for name, text in manifests["ConfigMap"]["data"].items()}, version)
        else:
            files = {"policy.yaml": (DEPLOY / "shared/policy.yaml").read_text() + extra}
            pull(mounts["policy"], containers["git-sync"], files, version)

    def here(argument):
        """Paths move under the pod's directory, and TCP listeners to a free port of loopback."""
        return re.sub(r"=[\d.]+:\d+$", "=127.0.0.1:0", re.sub(r"([=:])/", rf"\1{root}/", argument))

    publish(1, "")
    server = spawn(BINARY, *map(here, container["args"]))
    eventually(lambda: server.events("ready"), "the server is ready")
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert f"--metrics-listen=0.0.0.0:{ports['metrics']}" in container["args"]
    assert "grpc" not in ports or f"--listen=0.0.0.0:{ports['grpc']}" in container["args"]
    assert "startupProbe" in container
    for probe in [value for key, value in container.items() if key.endswith("Probe")]:
        if "exec" in probe:
            program, *arguments = probe["exec"]["command"]
            assert (program, run(BINARY, *map(here, arguments))) == (ENTRYPOINT, "SERVING\n")
        else:
            assert get(server.addresses(probe["httpGet"]["port"])[0], probe["httpGet"]["path"]) == "ok\n"

    publish(2, "users: {ida: {roles: [editors]}}\n")
    eventually(lambda: len(server.events("policy loaded")) == 2, "the reload")
    for address in server.addresses():
        run(BINARY, "check", "--server", address, *client_flags, "--principal=ida", "--type=document", "--rights=write")
    server.process.terminate()
    assert server.process.wait(pod.get("terminationGracePeriodSeconds", 30)) == 0


def test_the_dockerfile_passes_its_linter_and_has_what_the_build_reads():
    run("hadolint", DEPLOY / "Dockerfile")
    kept = tuple(line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!"))
    packaged = run("cargo", "package", "--list", "--allow-dirty", cwd=ROOT).split()
    assert {path for path in packaged if not path.startswith(kept)} <= {".cargo_vcs_info.json", "LICENSE", "README.md"}


def test_alerts_and_the_dashboard_parse_and_name_metrics_that_exist(serve):
    server = serve("--demo", "--metrics-listen=127.0.0.1:0")
    run(BINARY, "check", "--server", server.addresses()[0], "--principal=jamie", "--rights=system.config")
    served = set(re.findall(r"^rightsd_\w+", get(server.addresses("metrics")[0], "/metrics"), re.MULTILINE))
    [group] = yaml.safe_load((DEPLOY / "monitoring/alerts.yaml").read_text())["groups"]
    panels = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())["panels"]
    queries = [rule["expr"] for rule in group["rules"]] + [target["expr"] for panel in panels for target in panel["targets"]]
    for query in queries:
        promql_parser.parse(query.replace("$__rate_interval", "1m"))
        assert set(re.findall(r"rightsd_\w+", query)) <= served, query
    documented = set(re.findall(r"`(rightsd_\w+)`", (ROOT / "docs/operations/operations.md").read_text()))
    assert {re.sub(r"_(bucket|sum|count)$", "", name) for name in served} == documented


def test_every_alert_has_a_test_in_which_it_fires():
    [group] = yaml.safe_load((DEPLOY / "monitoring/alerts.yaml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "monitoring/alerts.test.yaml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if case["exp_alerts"]}
    assert fired == {rule["alert"] for rule in group["rules"]}
    assert all(f"`{name}`" in (ROOT / "docs/operations/kubernetes.md").read_text() for name in fired)


def test_prometheus_can_reach_the_metrics_of_git_sync():
    manifests, _, containers = parts("git-sync")
    [port] = containers["git-sync"]["ports"]
    assert {"--http-metrics=true", f"--http-bind=:{port['containerPort']}"} <= set(containers["git-sync"]["args"])
    assert {"port": port["containerPort"]} in manifests["NetworkPolicy"]["spec"]["ingress"][1]["ports"]
    [job] = yaml.safe_load((DEPLOY / "monitoring/scrape.yaml").read_text())["scrape_configs"]
    kept = {rule["source_labels"][0]: rule["regex"] for rule in job["relabel_configs"] if rule.get("action") == "keep"}
    assert re.fullmatch(kept["__meta_kubernetes_pod_container_port_name"], port["name"])
