"""Notifications at a gateway that is a CAPIF provider: whoever loses the API hears no more of it."""

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.aef.support import ANYONE, NO_CONTEXT, OK, OPEN, Af, outcome, provider, unlimited, with_token
from tests.harness import GPSI, QOS, SUPI, TI, Answer, eventually, influence
from tests.notifications.support import QUICK, WEBSOCKET, arrived, event, notify, numbers, receiver, take
from tests.opencapif import OpenCapifStandIn, StandInInvoker

STORED, SHUT_OUT = (204, None), (403, "CAPIF_NOT_ADMITTED")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notifications")
    with OpenCapifStandIn(folder / "stand-in") as core:
        pair = [StandInInvoker(unlimited(core)) for _ in range(2)]
        policy = ANYONE | {"afs": {"pair": {"invokers": [each.id for each in pair], **OPEN}}}
        capif = core.section(poll_interval=1800, release_after=0.1)
        with provider(folder, capif, policy=policy, notifications=QUICK) as gateway:
            eventually(lambda: core.events.subscriptions)
            yield core, gateway, pair


@pytest.fixture
def hook():
    with receiver() as server:
        yield server


def subscribe(gateway, af, hook, af_id=None, **members):
    """The AF's resource, and the callback URL that the backend was given."""
    body = influence(notificationDestination=hook.url, **members)
    reply = af.client.post(f"/{TI}/v1/{af_id or af.id}/subscriptions", json=body)
    assert reply.status_code == 201, reply.text
    return reply.json(), gateway.upstream.posts[-1].json["notificationDestination"]


def revoke(core, invoker):
    with core.lock:
        core.security.delete(None, invoker.id)


def by_certificate(core, gateway):
    invoker = StandInInvoker(core).negotiate(TI, methods=["PKI"])
    return Af(gateway, invoker, cert=invoker.cert)


def listen(gateway, resource, af):
    headers = {"Authorization": f"Bearer {af.token}"} if af.token else {}
    tls = gateway.websocket_tls(None if af.token else af.invoker.cert)
    url = resource["websockNotifConfig"]["websocketUri"]
    return connect(url, ssl=tls, additional_headers=headers, proxy=None, open_timeout=30)


def test_a_revocation_stops_what_is_new_and_what_is_queued_until_it_is_lifted(running, hook):
    core, gateway, _ = running
    af = with_token(gateway, StandInInvoker(core))
    _, url = subscribe(gateway, af, hook)
    hook.answer = lambda seen: Answer(503 if seen.json["afTransId"] == "2" else 204)
    assert outcome(notify(url, event(1))) == STORED
    arrived(hook)
    assert outcome(notify(url, event(2))) == STORED
    arrived(hook, 2)

    revoke(core, af.invoker)
    eventually(lambda: gateway.metric("nefgate_notifications_total", outcome="given_up") == 1)
    assert outcome(notify(url, event(3))) == SHUT_OUT
    assert "CAPIF core admits none" in gateway.run("notifications", "list").stdout

    hook.reset()
    hook.answer = Answer(204)
    af.invoker.negotiate(TI)
    eventually(lambda: outcome(notify(url, event(4))) == STORED)
    arrived(hook)
    assert numbers(hook) == [4]


def test_an_af_is_notified_while_any_invoker_of_its_own_has_that_api(running, hook):
    core, gateway, (first, second) = running
    af = with_token(gateway, first)
    _, url = subscribe(gateway, af, hook, "pair")
    second.negotiate(TI)  # and never calls
    revoke(core, first)
    eventually(lambda: af() == NO_CONTEXT)
    assert outcome(notify(url)) == STORED
    arrived(hook)
    second.negotiate(QOS, update=True)
    eventually(lambda: outcome(notify(url)) == SHUT_OUT)


def test_after_an_offboarding_the_backend_is_told_to_stop(running, hook):
    core, gateway, _ = running
    af = with_token(gateway, StandInInvoker(core))
    _, url = subscribe(gateway, af, hook)
    af.invoker.offboard()
    eventually(lambda: outcome(notify(url)) == (404, "SUBSCRIPTION_NOT_FOUND"))


@pytest.mark.parametrize("method", ["OAUTH", "PKI"])
def test_a_websocket_and_an_acknowledgement_take_the_selected_method_until_a_revocation(
    running, hook, method
):
    core, gateway, _ = running
    af = by_certificate(core, gateway) if method == "PKI" else with_token(gateway, StandInInvoker(core))
    resource, url = subscribe(gateway, af, hook, **WEBSOCKET)
    with pytest.raises(InvalidStatus, match="404"):
        listen(gateway, resource, by_certificate(core, gateway))
    answer = {"ackResult": {"afStatus": "SUCCESS"}}
    with listen(gateway, resource, af) as socket:
        notify(url, event(supi=SUPI, afAckUri=f"{gateway.upstream.url}/ack"))
        received = take(socket)
        assert (received["gpsi"], SUPI in str(received)) == (GPSI, False)
        assert outcome(af.client.post(received["afAckUri"], json=answer)) == STORED
        assert gateway.upstream.posts[-1].path == "/ack"

        revoke(core, af.invoker)
        with pytest.raises(ConnectionClosed, match="1008"):
            socket.recv(30)
    assert outcome(af.client.post(received["afAckUri"], json=answer)) == NO_CONTEXT
    with pytest.raises(InvalidStatus, match="403"):
        listen(gateway, resource, af)


def test_while_the_core_cannot_confirm_an_af_its_notifications_wait(core, tmp_path, hook):
    with provider(tmp_path, core.section(poll_interval=1, max_stale=5), notifications=QUICK) as gateway:
        af = with_token(gateway, StandInInvoker(core))
        eventually(lambda: af() == OK)
        _, url = subscribe(gateway, af, hook)
        core.stop()
        eventually(lambda: gateway.metric("nefgate_capif_stale") == 1)
        assert outcome(notify(url)) == STORED
        eventually(lambda: gateway.metric("nefgate_notifications_total", outcome="retried") >= 2)
        assert hook.requests == []
        core.start()
        arrived(hook)
