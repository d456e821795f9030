"""What the chart renders, and which values it refuses. These tests need no container."""

import json
import re
import shlex

import helm_python as helm
import pytest
import test_deploy
import yaml
from charts import CHART, example_app, render
from conftest import BINARY, ROOT, run
from pods import POLICY, containers_of, only, pod_spec

KEY = "RW" + "A" * 54
TLS = {"tls": {"secret": "rightsd-tls"}}
FILES = {"policy": {"files": {"policy.yaml": POLICY}}}
GIT = {"policy": {"git": {"repo": "https://git.example.com/access/policy.git"}}}
USUAL = TLS | FILES
EVERYTHING = TLS | {
    "policy": {"git": {"repo": "https://git.example.com/p.git", "passwordSecret": "git", "path": "."}},
    "ports": {"http": 8080, "forwardAuth": 9191},
    "monitoring": {"podMonitor": True, "alerts": True, "dashboard": True, "labels": {"release": "prometheus"}},
    "podLabels": {"team": "access", "app.kubernetes.io/instance": "another"},
}


def bundle_at(url, **more):
    return {"policy": {"bundle": {"url": url}} | more}


def arguments(manifests, name="rightsd"):
    return containers_of(manifests)[name]["args"]


def test_the_chart_has_the_version_of_the_binary():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == run(BINARY, "--version").split()[1]


@pytest.mark.parametrize(("shape", "values"), [("shared", USUAL), ("git-sync", TLS | GIT)])
def test_the_defaults_are_those_of_the_kustomization(shape, values):
    ours, theirs = render(values), list(yaml.safe_load_all(test_deploy.render(shape)))
    assert sorted(manifest["kind"] for manifest in ours) == sorted(manifest["kind"] for manifest in theirs)
    assert containers_of(ours).keys() == containers_of(theirs).keys()
    for name, expected in containers_of(theirs).items():
        found = containers_of(ours)[name]
        assert sorted(found["args"]) == sorted(expected["args"])
        assert [found[key] for key in ["image", "resources", "ports"]] == [
            expected[key] for key in ["image", "resources", "ports"]
        ]
        assert found["securityContext"].items() >= expected["securityContext"].items()
    assert only(ours, "NetworkPolicy")["spec"].get("egress") == only(theirs, "NetworkPolicy")["spec"].get("egress")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (TLS, "exactly one of policy.files"),
        (TLS | {"policy": FILES["policy"] | GIT["policy"]}, "exactly one of policy.files"),
        (FILES, "callers must be authenticated"),
        (FILES | {"tls": {"secret": "rightsd-tls", "requireClientCertificate": False}}, "callers must be authenticated"),
        (TLS | bundle_at("http://policies/p.tar.gz"), "plain HTTP needs policy.trustedKeys"),
        (TLS | bundle_at("http://localhost.example.com/p.tar.gz"), "plain HTTP needs policy.trustedKeys"),
        (TLS | bundle_at("s3://policies/p.tar.gz"), "/policy/bundle/url"),
        (TLS | bundle_at("https://policies/p.tar.gz", trustedKeys=["minisign.pub"]), "/policy/trustedKeys/0"),
        (TLS | {"policy": FILES["policy"] | {"trustedKeys": [KEY]}}, "must have SHA256SUMS and SHA256SUMS.minisig"),
        (TLS | {"policy": {"files": {"a.yaml": "#" * 2**19, "b.yaml": "é" * (2**18 + 1)}}}, "limit of 1 MiB"),
        (TLS | {"policy": {"files": {"teams/a.yaml": ""}}}, "teams/a.yaml"),
        (TLS | {"policy": {"files": {"policy": {"yaml": POLICY}}}}, "/policy/files/policy"),
        (TLS | {"policy": {"git": {"repo": "a:b", "path": "a/../.."}}}, "/policy/git/path"),
        (TLS | {"policy": {"git": {"repo": "a:b", "sshSecret": "a", "passwordSecret": "b"}}}, "only one of policy.git"),
        (TLS | GIT | {"ports": {"http": 9465}}, "ports must differ"),
        (USUAL | {"ports": {"http": 50051}}, "ports must differ"),
        (USUAL | {"ports": {"grpc": 0}}, "/ports/grpc"),
        (USUAL | {"autoscaling": {"minReplicas": 11}}, "minReplicas is above"),
        (USUAL | {"settings": {"listen": "0.0.0.0:1"}}, "/settings/listen"),
        (USUAL | {"settings": {"--log-level": "debug"}}, "--log-level"),
        (USUAL | {"settings": {"jwt_issuers": {"issuer": "a"}}}, "/settings/jwt_issuers"),
        (USUAL | {"allowUnauthenticated": "false"}, "/allowUnauthenticated"),
        (USUAL | {"replicaCount": 2}, "replicaCount"),
        (USUAL | {"networkPolicy": None}, "networkPolicy"),
        (TLS | bundle_at("https://policies/p.tar.gz", trustedKey=[KEY]), "trustedKey"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_values_are_refused_with_their_cause(values, cause):
    with pytest.raises(helm.HelmError, match=re.escape(cause)):
        render(values)


def test_a_value_that_is_left_blank_is_either_not_needed_or_named():
    def blanks(defaults, values):
        for key, default in defaults.items():
            yield key, values | {key: None}
            if isinstance(default, dict):
                yield from ((name, values | {key: inner}) for name, inner in blanks(default, values.get(key, {})))

    with helm.Chart.load(CHART) as chart:
        for key, values in blanks(chart.values, EVERYTHING):
            try:
                chart.validate_schema(values)
            except helm.HelmValuesError as error:
                assert f"'{key}'" in str(error)
            else:
                assert not re.search(r"<nil>|<no value>|: null\n|%!", "".join(chart.render(values).values())), key


def test_the_schema_and_the_defaults_have_the_same_keys():
    def compare(schema, defaults):
        for_parent_charts = {"global", "enabled"} if "shape" in defaults else set()
        assert schema["properties"].keys() == defaults.keys() | for_parent_charts
        for key, value in defaults.items():
            if value and "properties" in schema["properties"][key]:
                compare(schema["properties"][key], value)

    compare(json.loads((CHART / "values.schema.json").read_text()), yaml.safe_load((CHART / "values.yaml").read_text()))


@pytest.mark.parametrize(
    "text", ["a: 1", "a: 1\n\n\n", "\ufeff  a: é😀\r\n\t", "# {{ .Values }}\n---\nb: '\x85\u2028\\n\"'\n", ""]
)
def test_a_policy_file_keeps_every_byte(text):
    assert only(render(TLS | {"policy": {"files": {"1": text}}}), "ConfigMap")["data"] == {"1": text}


def test_a_new_policy_or_key_restarts_no_pod():
    def deployment(text, key):
        files = dict.fromkeys(["policy.yaml", "SHA256SUMS", "SHA256SUMS.minisig"], text)
        return only(render(TLS | {"policy": {"files": files, "trustedKeys": [key]}}), "Deployment")

    assert deployment("a", KEY) == deployment("b", KEY.replace("A", "B"))


def test_settings_become_flags_and_replace_the_charts_own():
    settings = {"max_connections": 2_000_000, "no_lookups": True, "jwt_audience": ["a", "b: #"], "shutdown_delay": "1s"}
    found = set(arguments(render(USUAL | {"settings": settings | {"max_connection_age": []}})))
    usual = set(arguments(render(USUAL)))
    assert usual - found == {"--shutdown-delay=5s", "--max-connection-age=1m"}
    audiences = {"--jwt-audience=a", "--jwt-audience=b: #"}
    assert found - usual == {"--max-connections=2000000", "--no-lookups=true", "--shutdown-delay=1s"} | audiences


@pytest.mark.parametrize(
    ("values", "ports"),
    [
        (bundle_at("https://a.example.com/p.tar.gz?at=1:2"), [443]),
        (bundle_at("http://user:1234@[::1]:8000/p.tar.gz", trustedKeys=[KEY]), [8000]),
        ({"policy": {"git": {"repo": "git@git.example.com:access/policy.git"}}}, [22]),
        ({"policy": {"git": {"repo": "ssh://git@git.example.com:7999/policy.git"}}}, [7999]),
        (GIT | {"settings": {"jwt_issuer": "https://a.example.com:8443"}}, [443, 8443]),
        (FILES | {"settings": {"jwt_issuers": [{"issuer": "a", "keys": "http://b/keys"}, {"issuer": "https://c"}]}}, [80, 443]),
        (FILES | {"settings": {"jwt_issuer": "https://a.example.com", "jwt_keys": "/keys/jwks.json"}}, []),
    ],
)
def test_the_network_policy_lets_out_what_the_pod_fetches(values, ports):
    rules = only(render(TLS | values), "NetworkPolicy")["spec"].get("egress", [])
    assert [port["port"] for rule in rules for port in rule["ports"]] == ([53, 53, *ports] if ports else [])


def test_a_meshs_proxy_may_reach_its_control_plane():
    def ports(values):
        rules = only(render(FILES | {"allowUnauthenticated": True} | values), "NetworkPolicy")["spec"].get("egress", [])
        return [port["port"] for rule in rules for port in rule["ports"]]

    assert ports({}) == [53, 53, 15012, 8080, 8086, 8090]
    assert ports({"networkPolicy": {"meshEgress": [], "egress": [{"ports": [{"port": 4317}]}]}}) == [53, 53, 4317]
    assert ports({"networkPolicy": {"meshEgress": []}}) == []


def test_an_issuer_is_waited_for_and_an_empty_list_of_role_claims_is_kept():
    def added(**settings):
        return set(arguments(render(USUAL | {"settings": settings}))) - set(arguments(render(USUAL)))

    assert added(jwt_issuer="a") == {"--jwt-issuer=a", "--jwt-wait-for-keys=true"}
    assert added(jwt_issuer="a", jwt_wait_for_keys=False) == {"--jwt-issuer=a", "--jwt-wait-for-keys=false"}
    assert added(roles_claim=[]) == {"--roles-claim="}


def test_an_empty_list_of_peers_admits_nobody():
    [rule] = only(render(USUAL | {"networkPolicy": {"clients": []}}), "NetworkPolicy")["spec"]["ingress"]
    assert rule["ports"] == [{"port": 9464}]
    closed = only(render(USUAL | {"networkPolicy": {"clients": [], "scrapers": []}}), "NetworkPolicy")["spec"]
    assert "ingress" not in closed and "Ingress" in closed["policyTypes"]


@pytest.mark.parametrize("name", ["access", "rightsd", "a.b", "x" * 53])
def test_every_selector_finds_the_pod_and_every_port_is_the_pods(name):
    manifests = render(EVERYTHING, name=name)
    labels = only(manifests, "Deployment")["spec"]["template"]["metadata"]["labels"]
    ports = {port["name"]: port["containerPort"] for it in containers_of(manifests).values() for port in it["ports"]}
    for manifest in manifests:
        assert re.fullmatch("[a-z][-a-z0-9]{0,62}", manifest["metadata"]["name"])
        spec = manifest.get("spec", {})
        selector = spec.get("selector") or spec.get("podSelector", {})
        assert selector.get("matchLabels", selector).items() <= labels.items()
    services = [manifest["spec"] for manifest in manifests if manifest["kind"] == "Service"]
    offered = {port["targetPort"]: port["port"] for service in services for port in service["ports"]}
    scraped = {it["port"]: ports[it["port"]] for it in only(manifests, "PodMonitor")["spec"]["podMetricsEndpoints"]}
    assert offered | scraped == ports
    admitted = [{port["port"] for port in rule["ports"]} for rule in only(manifests, "NetworkPolicy")["spec"]["ingress"]]
    assert admitted == [set(offered.values()), set(scraped.values())]
    target = only(manifests, "HorizontalPodAutoscaler")["spec"]["scaleTargetRef"]["name"]
    assert target == only(manifests, "Deployment")["metadata"]["name"]


def test_long_release_names_stay_apart():
    first, second = (only(render(USUAL, name="x" * 52 + last), "Deployment")["metadata"]["name"] for last in "ab")
    assert first != second


def test_a_packaged_chart_carries_the_shipped_alerts_and_dashboard(tmp_path):
    manifests = render(EVERYTHING, chart=helm.package(CHART, destination=tmp_path))
    rule, dashboard = only(manifests, "PrometheusRule"), only(manifests, "ConfigMap")
    assert rule["spec"] == yaml.safe_load((ROOT / "deploy/monitoring/alerts.yaml").read_text())
    assert dashboard["data"] == {"rightsd.json": (ROOT / "deploy/monitoring/dashboard.json").read_text()}
    assert (rule["metadata"]["labels"]["release"], dashboard["metadata"]["labels"]["grafana_dashboard"]) == ("prometheus", "1")
    for endpoint in only(manifests, "PodMonitor")["spec"]["podMetricsEndpoints"]:
        keep, job, app = endpoint["relabelings"]
        assert endpoint["port"] in [port["name"] for port in containers_of(manifests)[keep["regex"]]["ports"]]
        assert (job["targetLabel"], app["targetLabel"]) == ("job", "app_kubernetes_io_name") and "rightsd" in job["replacement"]


def test_values_for_the_pod_reach_it():
    passed_on = {
        "imagePullSecrets": [{"name": "registry"}],
        "serviceAccountName": "access",
        "priorityClassName": "high",
        "nodeSelector": {"pool": "system"},
        "tolerations": [{"operator": "Exists"}],
        "affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "zone"}]}},
        "topologySpreadConstraints": [{"maxSkew": 2, "topologyKey": "zone", "whenUnsatisfiable": "DoNotSchedule"}],
    }
    switched_off = {key: {"enabled": False} for key in ["autoscaling", "disruptionBudget", "networkPolicy"]}
    own = {"replicas": 2, "image": {"digest": "sha256:" + "0" * 64}, "resources": {"limits": {"memory": "1Gi"}}}
    manifests = render(USUAL | passed_on | switched_off | own)
    assert sorted(manifest["kind"] for manifest in manifests) == ["ConfigMap", "Deployment", "Service"]
    assert pod_spec(manifests).items() >= passed_on.items()
    assert only(manifests, "Deployment")["spec"]["replicas"] == 2
    server = containers_of(manifests)["rightsd"]
    assert (server["image"], server["resources"]) == ("rightsd@sha256:" + "0" * 64, own["resources"])


def test_the_platform_may_choose_the_user():
    manifests = render(TLS | GIT | {"platformChoosesUser": True})
    assert not pod_spec(manifests)["securityContext"]
    for container in containers_of(manifests).values():
        assert container["securityContext"]["runAsNonRoot"] and "runAsUser" not in container["securityContext"]


def test_a_sidecar_starts_after_git_sync_and_brings_no_workload_of_its_own(tmp_path):
    policy = {"configMap": "", "git": {"repo": "git@git.example.com:p.git", "sshSecret": "git"}}
    manifests = render({"rightsd": {"policy": policy, "monitoring": {"podMonitor": True}}}, example_app(tmp_path))
    assert sorted(manifest["kind"] for manifest in manifests) == ["ConfigMap", "Deployment", "PodMonitor"]
    spec = pod_spec(manifests)
    assert [(it["name"], it["restartPolicy"]) for it in spec["initContainers"]] == [("git-sync", "Always"), ("rightsd", "Always")]
    mounted = {mount["name"] for container in containers_of(manifests).values() for mount in container["volumeMounts"]}
    assert mounted == {volume["name"] for volume in spec["volumes"]}
    labels = only(manifests, "Deployment")["spec"]["template"]["metadata"]["labels"]
    assert only(manifests, "PodMonitor")["spec"]["selector"]["matchLabels"].items() <= labels.items()


def test_a_sidecar_that_waits_for_keys_holds_up_traffic_and_not_the_other_containers(tmp_path):
    chart = example_app(tmp_path)

    def probes(**settings):
        container = containers_of(render({"rightsd": {"settings": settings}}, chart))["rightsd"]
        return [container[name]["httpGet"]["path"] for name in ["startupProbe", "readinessProbe"] if name in container]

    assert probes(jwt_issuer="a") == ["/healthz", "/readyz"]
    assert probes() == probes(jwt_issuer="a", jwt_wait_for_keys=False) == ["/readyz"]


def test_the_sidecar_template_names_its_misuse(tmp_path):
    chart = example_app(tmp_path)
    with pytest.raises(helm.HelmError, match="rightsd.shape set to sidecar"):
        render({"rightsd": {"shape": "shared"} | TLS}, chart)
    (chart / "templates/deployment.yaml").write_text('{{ include "rightsd.sidecar" . }}')
    with pytest.raises(helm.HelmError, match="needs .Subcharts.rightsd"):
        render({}, chart)


def test_the_examples_in_the_manual_render(tmp_path, monkeypatch):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/operations/helm.md").read_text(), re.DOTALL)
    assert {language for language, _ in blocks} == {"sh", "yaml", "gotemplate"}
    app = example_app(tmp_path)
    monkeypatch.chdir(ROOT)
    for language, block in blocks:
        if language == "yaml":
            values = yaml.safe_load(block)
            assert arguments(render(values, app if "rightsd" in values else CHART))
        elif language == "sh":
            *_, name, chart = (words := shlex.split(block.replace("\\\n", "")))[:5]
            parsers, values = {"--set": helm.parse_set_string, "--set-file": helm.parse_set_file}, {}
            for flag, text in zip(words[5::2], words[6::2], strict=True):
                values |= parsers[flag](text)
            manifests = render(values, chart, name)
            assert (only(manifests, "Service")["metadata"]["name"], only(manifests, "ConfigMap")["data"]) == (
                "rightsd",
                FILES["policy"]["files"],
            )
        else:
            assert block in (app / "templates/deployment.yaml").read_text()


def test_the_cache_may_be_a_volume_of_ones_own():
    claim = {"persistentVolumeClaim": {"claimName": "cache"}}
    manifests = render(TLS | bundle_at("https://policies/p.tar.gz", cacheVolume=claim))
    assert {"name": "rightsd-cache"} | claim in pod_spec(manifests)["volumes"]
