"""Does a kubelet's work for the container `rightsd` of a Deployment: its volumes, user, limits and probes."""

import os
import re

from conftest import BINARY, ROOT, eventually, run
from test_deploy import get, project

POLICY = (ROOT / "deploy/shared/policy.yaml").read_text()
# With these lines after POLICY, ida may write.
GRANT = "users: {ida: {roles: [editors]}}\n"
QUESTION = ["--principal=ida", "--type=document", "--rights=write"]


def only(manifests, kind):
    [found] = [manifest for manifest in manifests if manifest["kind"] == kind]
    return found


def pod_spec(manifests):
    return only(manifests, "Deployment")["spec"]["template"]["spec"]


def containers_of(manifests):
    spec = pod_spec(manifests)
    return {container["name"]: container for container in spec.get("initContainers", []) + spec["containers"]}


def cgroup_limits(limits):
    memory = int(re.fullmatch(r"(\d+)Mi", limits["memory"])[1]) << 20
    return {"memory": {"limit": memory}, "cpu": {"period": 100_000, "quota": int(limits["cpu"]) * 100_000}}


def client_flags(directory):
    """For the files that `certificates` wrote."""
    return [f"--tls-ca={directory}/tls.crt", f"--tls-cert={directory}/tls.crt", f"--tls-key={directory}/tls.key"]


class Pod:
    def __init__(self, directory, manifests, objects=()):
        """`objects` has the files of the Secrets and ConfigMaps that the manifests only name."""
        self.spec, self.containers = pod_spec(manifests), containers_of(manifests)
        self.server = self.containers["rightsd"]
        self.security = self.spec.get("securityContext", {}) | self.server["securityContext"]
        self.volumes = {volume["name"]: directory / "volumes" / volume["name"] for volume in self.spec["volumes"]}
        self.version = 0
        for volume in self.spec["volumes"]:
            self.volumes[volume["name"]].mkdir(parents=True)
            self.volumes[volume["name"]].chmod(0o777 if "emptyDir" in volume else 0o755)
        self.objects = dict(objects)
        self.apply(manifests)

    def apply(self, manifests=(), objects=()):
        """Updates the volumes from ConfigMaps and Secrets. One that is missing fails, as it would hold up a real pod."""
        self.version += 1
        self.objects |= {it["metadata"]["name"]: it["data"] for it in manifests if it["kind"] == "ConfigMap"} | dict(objects)
        for volume in self.spec["volumes"]:
            if source := volume.get("configMap") or volume.get("secret"):
                directory = self.volumes[volume["name"]]
                project(directory, self.objects[source.get("name") or source["secretName"]], self.version)
                for file in (directory / "..data").iterdir():
                    os.chown(file, 0, self.security.get("fsGroup", 0))
                    file.chmod(source.get("defaultMode", 0o644))

    def mounts(self, name, read_only):
        mounts = [mount for mount in self.containers[name]["volumeMounts"] if mount.get("readOnly", False) == read_only]
        return {mount["mountPath"]: self.volumes[mount["name"]] for mount in mounts}

    def launch(self, container, hosts=None):
        assert self.security["runAsNonRoot"] and self.security["readOnlyRootFilesystem"]
        assert "command" not in self.server
        return container(
            *self.server["args"],
            read_only=self.mounts("rightsd", True) | ({"/etc/hosts": hosts} if hosts else {}),
            writable=self.mounts("rightsd", False),
            env=[f"{variable['name']}={variable['value']}" for variable in self.server.get("env", [])],
            user=(self.security["runAsUser"], self.security["runAsGroup"]),
            groups=[self.security["fsGroup"]] if "fsGroup" in self.security else [],
            limits=cgroup_limits(self.server["resources"]["limits"]),
        )

    def start(self, container, hosts=None):
        """Returns once every probe has passed."""
        self.running = self.launch(container, hosts).ready()
        ports = {port["name"]: port["containerPort"] for port in self.server["ports"]}
        assert "startupProbe" in self.server
        for probe in [value for key, value in self.server.items() if key.endswith("Probe")]:
            if "exec" in probe:
                assert self.running.execute(*probe["exec"]["command"]) == "SERVING\n"
            else:
                port = probe["httpGet"]["port"]
                # Like a pod's address, 127.0.0.2 does not reach a listener on 127.0.0.1.
                assert get(f"127.0.0.2:{ports.get(port, port)}", probe["httpGet"]["path"]) == "ok\n"
        return self

    def wait_for_loads(self, count):
        eventually(lambda: len(self.running.events("policy loaded")) == count, f"load number {count} of the policy")

    def assert_grant_arrives(self, *flags):
        self.wait_for_loads(2)
        run(BINARY, "check", *flags, *QUESTION)

    def stop(self):
        self.running.stop(self.spec.get("terminationGracePeriodSeconds", 30))
