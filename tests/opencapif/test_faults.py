"""The stand-in has the faults that were recorded at OpenCAPIF 4.0.1, and answers them in the same form."""

import ast
import json
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from nefgate.capif.certificates import make_csr, new_key
from nefgate.capif.errors import CcfError
from nefgate.capif.provider import exposure
from nefgate.capif.provider.transport import Answer
from nefgate.capif.tls_faults import page_refuses_certificate
from tests.harness import eventually, shared
from tests.opencapif import OpenCapifStandIn, StandInInvoker


def recorded(name):
    return json.loads((shared("opencapif-faults") / f"{name}.json").read_text())["exchanges"]


@pytest.fixture
def core(tmp_path):
    with OpenCapifStandIn(tmp_path) as core:
        yield core


class Function:
    """An APF or AEF with a certificate of the stand-in."""

    def __init__(self, core, role):
        self.core, self.id, key = core, core.new_id(role), new_key("ec")
        self.file = core.directory / f"{self.id}.pem"
        self.file.write_text(core.certify(make_csr(key, role), self.id) + key)
        self.apis = f"/published-apis/v1/{self.id}/service-apis"

    def client(self):
        context = ssl.create_default_context(cafile=self.core.ca)
        context.load_cert_chain(self.file)
        return httpx.Client(base_url=self.core.url, verify=context, trust_env=False, timeout=30)

    def publish(self, client, name):
        body = recorded("concurrent-publish-loses-ownership")[0]["request"]["body"]
        return client.post(self.apis, json=body | {"apiName": name}).json()["apiId"]


def same_form(answer, response):
    return (answer.status_code, answer.headers["content-type"]) == (
        response["status"],
        response["content-type"],
    )


def test_apis_published_together_lose_their_owner_and_one_at_a_time_do_not(core):
    apf, names = Function(core, "APF"), (f"api-{number}" for number in range(10_000))
    with apf.client() as client, ExitStack() as stack, ThreadPoolExecutor(6) as threads:
        # A client for each thread: httpx's pool can close a connection that another thread has just taken.
        clients = [stack.enter_context(apf.client()) for _ in range(6)]

        def orphans(api_ids):
            return [api_id for api_id in api_ids if client.get(f"{apf.apis}/{api_id}").is_error]

        def publish_together():
            return list(threads.map(apf.publish, clients, [next(names) for _ in clients]))

        assert orphans([apf.publish(client, next(names)) for _ in range(6)]) == []
        orphan = eventually(lambda: orphans(publish_together()))[0]
        assert orphan in [api["apiId"] for api in client.get(apf.apis).json()]
        for exchange in recorded("concurrent-publish-loses-ownership")[1:]:
            request, response = exchange["request"], exchange["response"]
            answer = client.request(request["method"], f"{apf.apis}/{orphan}", json=request["body"])
            assert same_form(answer, response)
            assert answer.json().keys() == response["body"].keys()


@pytest.mark.parametrize("name", ["core-reinstalled", "expired-certificate"])
def test_a_certificate_that_is_no_longer_good_gets_the_proxys_page(core, name):
    core.certificate_days = -1 / 86400 if name == "expired-certificate" else 1
    apf, response = Function(core, "APF"), recorded(name)[0]["response"]
    if name == "core-reinstalled":
        core.reinstall()
    with apf.client() as client:
        answer = client.get(apf.apis)
    assert same_form(answer, response)
    assert page_refuses_certificate(answer.status_code, answer.content)
    assert page_refuses_certificate(response["status"], response["body"].encode())


def test_the_core_has_no_getauth_and_a_stopped_service_gives_the_proxys_page(core):
    core.down = {"access-control-policy"}
    with Function(core, "AEF").client() as client:
        login = client.get("/getauth", auth=(core.username, core.password))
        policy = client.get("/access-control-policy/v1/accessControlPolicyList/any")
    assert login.status_code == recorded("getauth-at-the-core")[0]["response"]["status"]
    assert policy.status_code == recorded("policy-service-502-gives-403")[3]["response"]["status"]
    assert login.headers["content-type"] == policy.headers["content-type"] == "text/html"


def test_a_contexts_later_policies_are_missing_at_first(core):
    apf, aef, core.security.seconds_per_policy = Function(core, "APF"), Function(core, "AEF"), 3600
    with apf.client() as client:
        api_ids = [apf.publish(client, name) for name in ("first", "second")]
    StandInInvoker(core).negotiate("first", "second")
    with aef.client() as client:
        written, late = (
            client.get(f"/access-control-policy/v1/accessControlPolicyList/{each}") for each in api_ids
        )
    exchanges = recorded("late-policy")
    for answer, exchange in [(late, exchanges[0]), (written, exchanges[-2])]:
        assert same_form(answer, exchange["response"])
        assert answer.json().keys() == exchange["response"]["body"].keys()


def test_a_full_log_is_refused_in_words_that_the_gateway_knows(core):
    apf, aef, core.providers.log_room = Function(core, "APF"), Function(core, "AEF"), 1
    (exchange,) = recorded("log-record-full")
    body = exchange["request"]["body"] | {"apiInvokerId": StandInInvoker(core).id}
    with apf.client() as client:
        body["logs"][0]["apiId"] = apf.publish(client, body["logs"][0]["apiName"])
    with aef.client() as client:
        first, second = (client.post(f"/api-invocation-logs/v1/{aef.id}/logs", json=body) for _ in range(2))
    real = ast.literal_eval(exchange["response"]["body"])
    assert first.status_code == 201
    assert same_form(second, exchange["response"])
    assert second.json().keys() == real.keys()
    for document in (real, second.json()):
        assert exposure.log_is_full(
            CcfError(Answer(500, json.dumps(document).encode(), "").explanation(), 500)
        )
