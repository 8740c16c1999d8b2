import json
import os
import shutil
import signal
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest
import yaml

from nefgate.capif.invoker.client import Invoker
from tests.harness import QOS, TI, Answer, Upstream, eventually
from tests.harness.redis import Redis
from tests.operations.stack import GATEWAYS, Stack
from tests.operations.support import OPEN, sections, shell, simulated_network, tool

ALLOWED, OTHER = "127.0.0.5", "127.0.0.6"


@pytest.fixture(scope="module")
def stack(tmp_path_factory, postgres_server):
    tool("haproxy"), tool("openssl")
    with (
        closing(Stack(tmp_path_factory.mktemp("compose"))) as stack,
        Redis(password=stack.passwords["REDIS_PASSWORD"]) as redis,
        Upstream(Answer(200, [])) as stack.nef,
        simulated_network() as stack.network,
    ):
        redis_url = stack.services["gateway-1"]["environment"]["NEFGATE_REDIS_URL"]
        stack.env["NEFGATE_REDIS_URL"] = redis_url.replace("redis:6379", f"127.0.0.1:{redis.port}")
        stack.env["NEFGATE_STATE_URL"] = postgres_server.database()
        config = stack.compose / "config/nefgate.yaml"
        text = config.read_text().replace("http://nef.example:8000", stack.nef.url)
        text = text.replace('apis: {"*": nef}', f"  core: {json.dumps(stack.network.backend)}")
        text += f"apis: {{{QOS}: nef, {TI}: core}}\nnotifications: {{max_backoff: 0.5, takeover_after: 1}}\n"
        config.write_text(text)
        profile = {**OPEN, "sources": [ALLOWED, "127.0.0.1"]}
        policy = {"profiles": {"p": profile}, "default_profile": "p"}
        (stack.compose / "config/policy.yaml").write_text(yaml.safe_dump(policy))

        stack.setup()
        stack.start("capif")
        stack.start(*GATEWAYS)
        stack.start("balancer")
        stack.ca = stack.volume("keys") / "ca.crt"
        issue = "nefgate capif credentials issue my-af 2>/dev/null"
        login = {"username": "my-af", "password": shell(issue, "/", **stack.lay_out("capif")).strip()}
        core_url = f"https://localhost:{stack.ports[8444]}"
        stack.invoker = Invoker.onboard(stack.directory / "af", core_url, ca=stack.ca, **login)
        stack.token = stack.invoker.token([QOS, TI])
        yield stack


def test_the_configurations_pass_check_as_shipped(tmp_path):
    tool("openssl")
    stack = Stack(tmp_path)
    stack.setup()
    for service in ("gateway-1", "capif"):
        assert shell("nefgate check", "/", **stack.lay_out(service)).endswith(".yaml is good\n")


def ask(stack, source, host="127.0.0.1", **headers):
    """List subscriptions from this address, on a new connection. By default, through the balancer."""
    tls = ssl.create_default_context(cafile=stack.ca)
    with httpx.Client(transport=httpx.HTTPTransport(verify=tls, local_address=source), timeout=30) as client:
        return client.get(
            f"https://{host}:{stack.ports[8443]}/{QOS}/v1/{stack.invoker.id}/subscriptions",
            headers={name.replace("_", "-"): value for name, value in headers.items()}
            | {"authorization": f"Bearer {stack.token}"},
            extensions={"sni_hostname": "localhost"},
        )


def served_by(stack, reply):
    """The gateway that logged this request, and the source that it saw."""

    def logged():
        for name in GATEWAYS:
            for line in stack.log(name).split("\n")[:-1]:
                if reply.headers["x-request-id"] in line:
                    return name, json.loads(line)["source"]
        return None

    return eventually(logged)


def test_both_gateways_see_the_afs_address_through_the_balancer(stack):
    seen = set()

    def both_have_served():
        reply = ask(stack, ALLOWED)
        assert reply.status_code == 200, reply.text
        seen.add(served_by(stack, reply))
        return len(seen) > 1

    eventually(both_have_served)
    assert seen == {(name, ALLOWED) for name in GATEWAYS}
    assert "x-forwarded-for" not in stack.nef.last.headers


@pytest.mark.parametrize("host", ["127.0.0.1", GATEWAYS["gateway-1"]], ids=["balancer", "direct"])
@pytest.mark.parametrize(
    "claim",
    [
        {},
        {"x_forwarded_for": ALLOWED},
        {"x_forwarded_for": f"{ALLOWED}, 127.0.0.1"},
        {"forwarded": f"for={ALLOWED}", "x_real_ip": ALLOWED},
    ],
)
def test_an_address_that_the_caller_claims_is_ignored(stack, host, claim):
    reply = ask(stack, OTHER, host, **claim)
    assert (reply.status_code, reply.json()["cause"]) == (403, "SOURCE_NOT_ALLOWED")
    assert served_by(stack, reply)[1] == OTHER


def test_a_gateway_restarts_behind_the_balancer_and_no_request_fails(stack):
    def restart():
        assert stack.stop("gateway-1", number=signal.SIGTERM) == [0]
        stack.start("gateway-1")

    with ThreadPoolExecutor(1) as pool:
        restarting, statuses = pool.submit(restart), []
        eventually(lambda: statuses.append(ask(stack, ALLOWED).status_code) or restarting.done(), 150, 0.1)
        restarting.result()
    assert set(statuses) == {200}


def test_a_second_setup_changes_nothing_and_the_cas_key_is_not_shared(stack):
    def keys():
        return {path.name: path.read_text() for path in stack.volume("keys").iterdir()}

    before = keys()
    stack.setup()
    assert keys() == before
    assert before.keys() == {"ca.crt", "server.pem", "capif-password"}


def test_postgresql_and_the_core_are_restored_whole_in_a_fresh_place(stack, postgres_server):
    def with_tools(script):
        path = os.pathsep.join([str(postgres_server.tools), os.environ["PATH"]])
        shell(script, stack.directory, PATH=path, **stack.lay_out("capif"))

    subscription = stack.network.subscribe_and_move(stack.invoker)
    published = stack.invoker.discover()
    with_tools(sections("sh")["Backup of PostgreSQL"] + "nefgate backup core.zip")
    stack.stop("capif", *GATEWAYS)
    for name in ("core", *GATEWAYS):
        shutil.rmtree(stack.volume(name))
    waiting = stack.network.mend_inbox()

    stack.env["NEFGATE_STATE_URL"] = postgres_server.database()
    with_tools(sections("sh")["Restore of PostgreSQL"] + "nefgate restore core.zip")
    stack.start("capif", "gateway-2")
    eventually(lambda: all(ask(stack, ALLOWED).status_code == 200 for _ in range(2)))
    stack.wait_until_ready("balancer")  # it checks the gateways separately for the network's callbacks
    assert stack.invoker.discover() == published, "the gateway registered or published anew"
    stack.network.assert_whole(stack.invoker, subscription, waiting)
