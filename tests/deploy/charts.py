"""Lints and renders the charts with Helm's own library, and validates what they render."""

import shutil

import helm_python as helm
import kubernetes_validate
import yaml
from conftest import ROOT

CHART = ROOT / "deploy/helm/rightsd"
OLDEST_KUBERNETES = "v1.29.0"
WARNING = 2


def render(values, chart=CHART, name="access"):
    with helm.Chart.load(chart) as loaded:
        loaded.validate_schema(values)
        files = loaded.render(values, name=name, namespace="shop")
    report = helm.lint(chart, values, strict=True, kube_version=OLDEST_KUBERNETES)
    assert not report["errors"] and all(message["severity"] < WARNING for message in report["messages"]), report
    manifests = [it for path, text in files.items() if path.endswith(".yaml") for it in yaml.safe_load_all(text) if it]
    for manifest in manifests:
        # The validator has no schemas for the Prometheus Operator's kinds.
        if manifest["apiVersion"] != "monitoring.coreos.com/v1":
            kubernetes_validate.validate(manifest, kubernetes_validate.utils.latest_version(), strict=True)
    return manifests


def example_app(directory):
    """Returns a copy of the example chart, after `helm dependency update`."""
    shutil.copytree(CHART.parent, directory / "helm")
    helm.dependency_update(directory / "helm/example-app", skip_refresh=True)
    return directory / "helm/example-app"
