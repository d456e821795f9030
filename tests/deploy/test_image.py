"""The minimal image, really built and really run."""

import subprocess

import pytest
import yaml
from conftest import BINARY, ROOT, certificates, eventually, run
from pods import GRANT, POLICY, QUESTION, Pod, client_flags
from sources import bundle
from test_deploy import ENTRYPOINT, render

SERVE = ["serve", "--log-format=json"]


def test_the_image_holds_one_program_and_starts_like_the_distroless_one(image, container):
    files = {str(path.relative_to(image.root)) for path in image.root.rglob("*") if not path.is_dir()}
    assert files == {"usr/local/bin/rightsd", "usr/share/doc/rightsd/LICENSE", "etc/hosts", "etc/nsswitch.conf"}
    assert image.config["Entrypoint"] == [ENTRYPOINT]
    assert f"\nUSER {image.config['User']}\n" in (ROOT / "deploy/Dockerfile").read_text()
    assert [(image.root / path).stat().st_uid for path in ["var/cache/rightsd", "run/rightsd"]] == [65532, 65532]
    code, output = container().result()
    assert code == 0 and "Usage: rightsd" in output


def test_the_manual_links_the_binary_with_the_flags_that_ci_uses():
    [command] = [line for line in (ROOT / "docs/operations/image.md").read_text().splitlines() if line.startswith("cargo ")]
    assert command in (ROOT / "deploy/static/Dockerfile").read_text()
    assert command.split(" -- ")[1] in (ROOT / ".ci/steps/image.sh").read_text()


def test_it_serves_passes_its_probe_reloads_and_stops(container, tmp_path):
    (tmp_path / "policy").mkdir()
    (tmp_path / "policy/policy.yaml").write_text(POLICY)
    # With no watcher and no poll, only the signal can bring the change.
    flags = ["--policy=/policy", "--no-watch", "--poll-interval=24h"]
    server = container(*SERVE, *flags, read_only={"/policy": tmp_path / "policy"}).ready()
    status = server.status()
    assert (set(status["Uid"]), set(status["Gid"]), status["NSpid"][-1]) == ({"65532"}, {"65532"}, "1")
    assert (int(status["CapBnd"][0], 16), status["NoNewPrivs"], status["Seccomp"]) == (0, ["1"], ["2"])
    with pytest.raises(AssertionError, match="Read-only file system"):
        server.execute("rightsd", "init", "/var/cache/rightsd/policy")
    assert server.execute("rightsd", "health") == "SERVING\n"

    check = [BINARY, "check", "--server=127.0.0.1:50051", *QUESTION]
    assert subprocess.run(check, capture_output=True, check=False).returncode == 1
    (tmp_path / "policy/policy.yaml").write_text(POLICY + GRANT)
    server.signal("HUP")
    eventually(lambda: len(server.events("policy loaded")) == 2, "the reload")
    run(*check)
    server.stop()


@pytest.mark.parametrize("shape", ["sidecar", "shared"])
def test_it_runs_as_a_kustomization_says(shape, container, tmp_path):
    manifests = list(yaml.safe_load_all(render(shape)))
    pod = Pod(tmp_path, manifests, {"rightsd-tls": certificates(tmp_path)}).start(container)
    pod.apply(objects={"rightsd-policy": {"policy.yaml": POLICY + GRANT}})
    pod.assert_grant_arrives("--server=127.0.0.1:50051", *(client_flags(tmp_path) if shape == "shared" else []))
    pod.stop()


def test_localhost_resolves_with_nothing_mounted(container):
    server = container(*SERVE, "--demo").ready()
    assert server.execute("rightsd", "health", "--server=localhost:50051") == "SERVING\n"


@pytest.fixture
def cluster_dns(network, spawn, tmp_path):
    """A name server, and the mount of a resolv.conf like a pod's."""
    flags = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --listen-address=127.0.0.53"
    dnsmasq = spawn("dnsmasq", *flags.split(), "--local=/#/", "--host-record=policies.access.svc.cluster.local,127.0.0.8")
    eventually(lambda: "started" in dnsmasq.log.read_text(), "dnsmasq has started")
    search = "search access.svc.cluster.local svc.cluster.local cluster.local"
    (tmp_path / "resolv.conf").write_text(f"nameserver 127.0.0.53\n{search}\noptions ndots:5\n")
    return {"/etc/resolv.conf": tmp_path / "resolv.conf"}


def test_names_resolve_by_dns_with_search_domains(container, cluster_dns):
    container(*SERVE, "--demo", "--listen=127.0.0.8:50051").ready()
    for name in ["policies", "policies.access", "policies.access.svc.cluster.local"]:
        assert container("health", f"--server={name}:50051", read_only=cluster_dns).result() == (0, "SERVING\n")
    code, output = container("health", "--server=nobody:50051", read_only=cluster_dns).result()
    assert code != 0 and "lookup" in output


@pytest.mark.parametrize(
    ("path", "env", "flags"),
    [
        ("/etc/ssl/certs/ca-certificates.crt", [], []),
        ("/authority.pem", ["SSL_CERT_FILE=/authority.pem"], []),
        ("/authority.pem", [], ["--policy-ca=/authority.pem"]),
    ],
)
def test_mounted_authorities_verify_a_source_that_dns_names(path, env, flags, container, cluster_dns, source, tmp_path):
    source.files["/policy.tar.gz"] = bundle({"policy.yaml": POLICY + GRANT})

    def start(authority):
        (tmp_path / "authority.pem").write_text(authority)
        mounts = cluster_dns | {path: tmp_path / "authority.pem"}
        return container(*SERVE, "--policy=https://policies:8443/policy.tar.gz", *flags, read_only=mounts, env=env)

    code, output = start(certificates(tmp_path)["ca.crt"]).result()
    assert code != 0 and "invalid peer certificate" in output
    start(source.authority).ready().execute("rightsd", "check", "--server=127.0.0.1:50051", *QUESTION)


def test_with_no_authority_an_https_source_is_refused_with_the_cause(container, source):
    source.files["/policy.tar.gz"] = bundle({"policy.yaml": POLICY})
    code, output = container(*SERVE, f"--policy={source.url}/policy.tar.gz", read_only={"/etc/hosts": source.hosts}).result()
    assert code != 0 and "CA certificates" in output, output
