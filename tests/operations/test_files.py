"""What can be checked of the deployment files without Docker, a cluster or a running systemd."""

import base64
import json
import os
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from nefgate.capif.certificates import Authority
from tests.harness import ROOT, TI, Gateway, free_port, influence, need, run_nefgate
from tests.operations.support import DEPLOY, GUIDE, run, sections, shell, tool

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_hadolint_finds_nothing():
    assert run("hadolint", "--no-color", DEPLOY / "Dockerfile") == ""


def test_the_build_context_holds_what_the_image_copies_and_no_more():
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M)
    copied = {name for line in lines for name in line.split()}
    assert copied == set(re.findall(r"^!(.*?)/?$", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    extras = re.search(r'"\.\[(.*)\]"', DOCKERFILE)[1].split(",")
    assert set(extras) <= PROJECT["optional-dependencies"].keys()


def test_every_file_names_the_same_image_and_none_repeats_the_version():
    text = "\n".join([DOCKERFILE, GUIDE, *(path.read_text() for path in DEPLOY.glob("*/*.yaml"))])
    assert set(re.findall(r"(?:-t nefgate:|image: nefgate:|newTag: )([\w.]+)", text)) == {"local"}
    assert re.findall(r"nefgate[:-]\d+\.\d+\.\d+", text) == []


def test_the_github_workflow_is_valid():
    run("check-jsonschema", "--builtin-schema", "vendor.github-workflows", ROOT / ".github/workflows/ci.yaml")


def test_the_compose_file_is_valid_and_mounts_what_exists():
    path = DEPLOY / "compose/compose.yaml"
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    compose = yaml.safe_load(path.read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source in (mount.partition(":")[0] for mount in service["volumes"]):
            assert (path.parent / source).exists() if source.startswith(".") else source in compose["volumes"]


def test_the_alerts_pass_their_cases():
    folder = DEPLOY / "prometheus"
    run("promtool", "check", "config", "--lint-fatal", "prometheus.yml", cwd=folder)
    run("promtool", "test", "rules", "alerts.test.yaml", cwd=folder)


def test_every_alert_has_a_case_and_says_what_to_do():
    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yaml").read_text())["groups"]
    rules = [rule for group in groups for rule in group["rules"]]
    tested = set(re.findall(r"Nefgate\w+", (DEPLOY / "prometheus/alerts.test.yaml").read_text()))
    assert {rule["alert"] for rule in rules} == tested
    assert all(rule["annotations"].keys() == {"summary", "action"} for rule in rules)


@pytest.fixture(scope="module")
def manifests(tmp_path_factory):
    path = os.pathsep.join([os.path.dirname(tool("kubectl")), os.environ["PATH"]])
    directory = tmp_path_factory.mktemp("kubernetes")
    folder = shutil.copytree(DEPLOY / "kubernetes", directory / "deploy/kubernetes")
    authority = Authority.open(directory / "ca")
    certificate, key = authority.issue_server(["nef.operator.example"])
    secrets = {"tls.crt": certificate, "tls.key": key, "capif-ca.crt": authority.pem}
    secrets |= {"state-url": "postgresql://127.0.0.1/nefgate\n", "redis-url": "redis://127.0.0.1\n"}
    secrets |= {"capif-password": os.urandom(12).hex(), "admin-password": os.urandom(12).hex()}
    for name, content in secrets.items():
        assert f"`{name}`" in GUIDE
        (folder / "secrets" / name).write_text(content)
    # Some vendors' kubectl asks the cluster for its version first, so the only cluster is a closed port.
    nowhere = {
        "clusters": [{"name": "none", "cluster": {"server": f"http://127.0.0.1:{free_port()}"}}],
        "contexts": [{"name": "none", "context": {"cluster": "none"}}],
        "current-context": "none",
    }
    (directory / "kubeconfig").write_text(yaml.safe_dump(nowhere))
    script = sections("sh")["Kubernetes"].strip() + " >all.yaml"
    output = shell(script, directory, PATH=path, KUBECONFIG=directory / "kubeconfig")
    assert "deprecated" not in output
    return list(yaml.safe_load_all((directory / "all.yaml").read_text()))


def only(manifests, kind, name="nefgate"):
    [found] = [each for each in manifests if (each["kind"], each["metadata"]["name"]) == (kind, name)]
    return found


def test_the_manifests_fit_kubernetes_schemas(manifests, tmp_path):
    built_in = [each for each in manifests if each["kind"] != "ServiceMonitor"]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(built_in))
    report = run("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    assert report.count("passed for resource") == len(built_in)  # a kind with no schema is only a warning


def test_the_monitor_and_the_alerts_fit_the_prometheus_operators_schemas(manifests):
    need(os.environ.get("NEFGATE_TOOLS"), "needs NEFGATE_TOOLS: see .ci/requirements/checkers.txt")
    rule = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": "nefgate"},
    }
    rule["spec"] = yaml.safe_load((DEPLOY / "prometheus/alerts.yaml").read_text())
    given = [only(manifests, "ServiceMonitor"), rule]
    # The models drop a key that they do not know, so a misspelt one does not come back.
    script = """
import json, sys
from cloudcoil.models.prometheus_operator import v1
models = [getattr(v1, each["kind"]).model_validate(each) for each in json.load(sys.stdin)]
print(json.dumps([each.model_dump(mode="json", by_alias=True, exclude_unset=True) for each in models]))
"""
    assert json.loads(run("python", "-Wignore", "-c", script, input=json.dumps(given))) == given


def test_the_pods_configuration_passes_check(manifests, tmp_path):
    pod = only(manifests, "Deployment")["spec"]["template"]["spec"]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for mount in pod["containers"][0]["volumeMounts"]:
        folder = tmp_path / mount["mountPath"].lstrip("/")
        folder.mkdir(parents=True)
        for source in volumes[mount["name"]].get("projected", {}).get("sources", ()):
            [(kind, reference)] = source.items()
            for name, text in only(manifests, kind[0].upper() + kind[1:], reference["name"])["data"].items():
                text = base64.b64decode(text).decode() if kind == "secret" else text
                (folder / name).write_text(re.sub(r" (?=/run/|/var/)", f" {tmp_path}", text))
    config = tmp_path / re.search(r"NEFGATE_CONFIG=/(\S+)", DOCKERFILE)[1]
    done = run_nefgate("check", "-c", config)
    assert (done.returncode, done.stderr) == (0, "")

    settings = yaml.safe_load(config.read_text())
    sections = {"https": "listen", "internal": "internal", "admin": "admin"}
    ports = {port["name"]: port["containerPort"] for port in pod["containers"][0]["ports"]}
    assert ports == {name: settings[section]["port"] for name, section in sections.items()}
    listen = settings["listen"]
    assert pod["terminationGracePeriodSeconds"] > listen["drain_delay"] + listen["drain_timeout"]
    ingress = only(manifests, "NetworkPolicy")["spec"]["ingress"]
    assert [rule["ports"] for rule in ingress if "from" not in rule] == [[{"port": ports["https"]}]]


def test_the_service_monitor_finds_the_admin_port_as_the_job_that_the_alerts_expect(manifests):
    monitor = only(manifests, "ServiceMonitor")["spec"]
    wanted = monitor["selector"]["matchLabels"].items()
    services = [each for each in manifests if each["kind"] == "Service"]
    [service] = [each for each in services if wanted <= each["metadata"]["labels"].items()]
    assert service["metadata"]["labels"][monitor["jobLabel"]] == "nefgate"
    assert [port["name"] for port in service["spec"]["ports"]] == [monitor["endpoints"][0]["port"]]
    pod_labels = only(manifests, "Deployment")["spec"]["template"]["metadata"]["labels"]
    assert all(each["spec"]["selector"] == pod_labels for each in services)


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "nefgate.service"
    text = (DEPLOY / "systemd/nefgate.service").read_text()
    unit.write_text(text.replace("/opt/nefgate/bin/nefgate", "/bin/true"))  # it must exist
    assert run("systemd-analyze", "verify", unit) == ""
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def allowed_system_calls():
    groups = {}
    for block in run("systemd-analyze", "syscall-filter").split("\n\n"):
        name, *members = re.findall(r"^ *([@\w-]+)$", block, re.M) or [""]
        groups[name] = members

    def expand(names):
        return {call for name in names for call in (expand(groups[name]) if name[0] == "@" else [name])}

    allowed, unit = set(), (DEPLOY / "systemd/nefgate.service").read_text()
    for denies, names in re.findall(r"^SystemCallFilter=(~?)(.*)", unit, re.M):
        allowed = allowed - expand(names.split()) if denies else allowed | expand(names.split())
    return allowed


def test_two_workers_serve_under_the_units_filter_of_system_calls(tmp_path):
    allowed = allowed_system_calls()
    assert not allowed & {"mount", "chroot", "setgroups"}
    python = tmp_path / "python"
    command = [sys.executable, "-P", ROOT / "tests/operations/confined.py", ",".join(allowed), sys.executable]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    python.chmod(0o755)
    with Gateway(tmp_path / "gateway", workers=2, python=python) as gateway:
        assert "Seccomp:\t2" in Path(f"/proc/{gateway.process.pid}/status").read_text()
        assert gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=influence()).status_code == 201
        assert gateway.stop() == 0


def test_the_installer_keeps_what_the_service_writes_out_of_etc(tmp_path):
    tool("systemd-sysusers"), need(os.geteuid() == 0, "needs root, to give files to another user")
    shell(sections("sh")["systemd"], ROOT, DESTDIR=tmp_path)
    config = tmp_path / "etc/nefgate/nefgate.yaml"
    done = run_nefgate("check", "-c", config)
    assert (done.returncode, done.stderr) == (0, "")
    settings = yaml.safe_load(config.read_text())
    written = [settings["state"]["directory"], settings["capif"]["embedded"]["directory"]]
    written += [settings["audit"]["file"], settings["log"]["requests"]]
    assert all(path.startswith(f"{tmp_path}/var/") for path in written)
    key, ca_key = (
        config.with_name("server.key").stat(),
        (tmp_path / "var/lib/nefgate/capif-core/ca.key").stat(),
    )
    assert (key.st_uid, key.st_gid, key.st_mode & 0o777) == (0, ca_key.st_gid, 0o640)
    assert ca_key.st_uid != 0
    assert (tmp_path / "etc/systemd/system/nefgate.service").exists()
    rotated = re.findall(r"^(/\S+) \{", (tmp_path / "etc/logrotate.d/nefgate").read_text(), re.M)
    assert {f"{tmp_path}{path}" for path in rotated} == set(written[2:])
