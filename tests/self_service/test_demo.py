"""The examples and the `nefgate af` commands, against one `nefgate demo`."""

import json
import re
import ssl
from pathlib import Path

import httpx
import pytest
import yaml

from nefgate.gateway.catalogue.examples import filled, load_examples
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.validation.specs import Specs
from tests.catalogue.whole_release import whole_release
from tests.harness import TI, Answer, eventually, free_port, launch, run_nefgate, shared
from tests.harness.demo import Demo
from tests.notifications.support import receiver
from tests.self_service.support import ME

APIS = load_catalogue().apis
EXAMPLES = [(api, name) for api, bodies in load_examples().items() for name in bodies]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("self-service") / "demo") as running:
        yield running


def named_af(demo, directory, name, **keys):
    """An invoker that the policy lists as the AF `name`, with a rate that no test reaches."""
    invoker, path = demo.onboard(directory), demo.directory / "policy.yaml"
    policy = yaml.safe_load(path.read_text())
    entry = {"invokers": [invoker.id], "profile": "demo", "limits": [{"rate": "5000/second"}], **keys}
    policy.setdefault("afs", {})[name] = entry
    before = invoker.call("GET", f"/{TI}/v1/{{afId}}/subscriptions")
    assert before.request.url.path == f"/{TI}/v1/{invoker.id}/subscriptions"
    path.with_suffix(".new").write_text(yaml.safe_dump(policy))
    path.with_suffix(".new").replace(path)
    eventually(lambda: invoker.call("GET", ME).json().get("afId") == name, interval=0.3)
    return invoker


@pytest.fixture(scope="module")
def invoker(demo, tmp_path_factory):
    invoker = named_af(demo, tmp_path_factory.mktemp("af") / "af", "examples")
    invoker.token()
    return invoker


@pytest.fixture(scope="module")
def trusted(demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("af") / "af"
    return named_af(demo, folder, "trusted", any_ue=True, may_learn=["ims_identities"])


@pytest.fixture(scope="module")
def callback():
    with receiver() as server:
        yield server.url


def operation_of(api, name):
    return next(each for each in APIS[api].operations if each.name == name)


def post(invoker, operation, callback):
    """Posts its example, after those of the resources that it lies in or refers to."""

    def create_in(collection):
        api = APIS[collection.split("/")[1]]
        creator = next(
            each for each in api.operations if each.creates and api.root + each.template == collection
        )
        return post(invoker, creator, callback).headers["location"]

    given, target = {"callback": callback}, operation.api.root + operation.template
    for collection in operation.references.values():
        given["reference"] = create_in(collection).rpartition("/")[2]
    if operation.api.name == "3gpp-applying-bdt-policy":
        offered = post(invoker, operation_of("3gpp-bdt", "subscriptions.create"), callback).json()
        patch = {"content-type": "application/merge-patch+json"}
        invoker.call(
            "PATCH", httpx.URL(offered["self"]).path, content=b'{"selectedPolicy": 1}', headers=patch
        )
        given["reference"] = offered["referenceId"]
    if nested := re.fullmatch(r"(.*)/\{(?!afId|scsAsId)\w+\}(/[^{]+)", target):
        target = create_in(nested[1]) + nested[2]
    body = json.dumps(filled(load_examples()[operation.api.name][operation.name], given)).encode()
    return invoker.call("POST", target, content=body, headers={"content-type": "application/json"})


def test_every_api_that_creates_something_has_an_example():
    creating = {name for name, api in APIS.items() if any(each.creates for each in api.operations)}
    assert creating - load_examples().keys() == set()


@pytest.mark.parametrize(("api", "name"), EXAMPLES)
def test_the_demo_accepts_the_example(invoker, trusted, callback, api, name):
    operation = operation_of(api, name)
    if operation.reveals or "ue" in operation.never_narrowed:
        assert post(invoker, operation, callback).status_code == 403
        invoker = trusted
    reply = post(invoker, operation, callback)
    assert reply.status_code in ((201,) if operation.creates else (200, 204)), reply.text


def test_the_examples_meet_3gpps_schemas(tmp_path):
    earlier = Specs(shared("3gpp/rel-18"), APIS.values())
    new_apis = [api for name, api in APIS.items() if name not in earlier.covered]
    specs = Specs(Path(whole_release("rel-19", tmp_path / "files")), new_apis)
    specs.validators |= earlier.validators
    faults = {
        (api, name): specs.faults(operation_of(api, name), filled(load_examples()[api][name], {}))
        for api, name in EXAMPLES
    }
    assert {key: found for key, found in faults.items() if found} == {}


def test_the_commands_from_an_example_to_a_resent_notification(demo, tmp_path):
    invoker, port, output = named_af(demo, tmp_path / "af", "walker"), free_port(), tmp_path / "listener.out"

    def af(*arguments):
        result = run_nefgate("af", *arguments, env={"NEFGATE_AF_DIR": str(tmp_path / "af")})
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    assert json.loads(af("me").stdout)["afId"] == "walker"
    ue = "msisdn-15555550104"
    example = af("example", TI, "--set", f"callback=http://127.0.0.1:{port}/", "--set", f"gpsi={ue}")
    call = af("call", *example.stderr.split(), "-d", example.stdout, "-v")
    assert f"/{TI}/v1/walker/subscriptions/" in json.loads(call.stdout)["self"]
    assert re.search(r"X-Request-Id: \w{24}\n  RateLimit-Policy: .*\n  RateLimit: ", call.stderr)

    with receiver(Answer(400), port=port):
        assert run_nefgate("sandbox", "move", ue, "--to", "edge-b", "--dir", demo.directory).returncode == 0
        eventually(lambda: invoker.call("GET", f"{ME}/notifications").json()["notifications"])
    assert "the AF answered 400" in af("undelivered").stdout

    with output.open("w") as file:
        listener = launch(
            "nefgate", "af", "listen", "--port", str(port), "--dir", tmp_path / "af", stdout=file, stderr=file
        )
    try:
        eventually(lambda: "Signatures are checked" in output.read_text())
        assert httpx.post(f"http://127.0.0.1:{port}/", json={"forged": 1}, trust_env=False).status_code == 401
        assert af("secret").stdout != af("secret", "--rotate", "--overlap", "0").stdout
        assert af("resend").stdout == "1 queued again.\n"
        eventually(lambda: "UP_PATH_CHANGE" in output.read_text())
        assert "forged" not in output.read_text()
    finally:
        listener.kill()
        listener.wait()


@pytest.mark.parametrize("how", ["offboarded", "revoked"])
def test_an_invoker_that_capif_has_let_go_is_refused(demo, tmp_path, how):
    invoker = demo.onboard(tmp_path / "af")
    headers = {"authorization": f"Bearer {invoker.token([TI])}"}
    tls = ssl.create_default_context(cafile=demo.summary["ca"])
    with httpx.Client(
        base_url=demo.summary["api_root"], verify=tls, headers=headers, trust_env=False
    ) as client:
        assert client.get(f"{ME}/webhook-secret").status_code == 200
        if how == "offboarded":
            invoker.offboard()
        else:
            revoked = run_nefgate("capif", "invokers", "revoke", invoker.id, cwd=demo.directory)
            assert revoked.returncode == 0, revoked.stderr
        eventually(lambda: client.get(f"{ME}/webhook-secret").status_code in (401, 403), interval=0.2)


def test_the_admin_ports_root_leads_to_the_console(demo):
    reply = httpx.get(demo.summary["admin_url"], follow_redirects=True, trust_env=False)
    assert (reply.status_code, reply.url.path) == (200, "/console")
