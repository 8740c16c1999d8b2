"""A core with several instances of each function, which are split, busy, or send us on."""

import uuid
from contextlib import ExitStack, contextmanager

import pytest
from starlette.responses import JSONResponse

from nefgate.demo.sandbox.core.nrf import profile_of
from nefgate.demo.sandbox.core.scp import SandboxScp
from nefgate.demo.sandbox.core.service import SandboxCore
from tests.backend.bodies import monitoring, pfds, qos, routing
from tests.backend.rig import MONITOR, ONE, PFD, QOS, TI, TWO, UES, Rig, Tap, refused
from tests.harness import eventually, free_port, serve_app


class Node:
    """One more instance of every function. While `answer` is set, it gives that and does nothing."""

    def __init__(self, stack, ues=UES):
        core = SandboxCore(ues)
        self.world, self.answer, self._app = core.world, None, core.app
        self.tap = Tap(self._serve)
        served = stack.enter_context(serve_app(self.tap))
        self.url = served.url
        served.call(core.start(self.url))
        stack.callback(lambda: served.call(core.stop()))

    async def _serve(self, scope, receive, send):
        await (self.answer(scope["path"]) if self.answer else self._app)(scope, receive, send)

    def redirect(self, url, status=307):
        self.answer = lambda path: JSONResponse({}, status, {"location": url + path})

    def methods(self):
        return [seen.method for seen in self.tap.seen]


def register(rig, nf_type, node, **members):
    name = str(uuid.uuid4())
    rig.world.instances.items[name] = profile_of(node.world, nf_type) | {"nfInstanceId": name, **members}
    return rig.world.instances.items[name]


def profiles(rig, nf_type):
    """From a copy, as the gateway may be registering itself."""
    return [one for one in rig.world.instances.items.copy().values() if one["nfType"] == nf_type]


def split(rig, first, second, udr_ranges="supiRanges"):
    for node, ue in ((first, ONE), (second, TWO)):
        register(rig, "UDM", node, udmInfo={"gpsiRanges": [{"start": ue.msisdn, "end": ue.msisdn}]})
        register(rig, "UDR", node, udrInfo={udr_ranges: [{"pattern": f"{ue.supi}|{ue.gpsis[0]}"}]})
        register(rig, "BSF", node, bsfInfo={"ipv4AddressRanges": [{"start": ue.ipv4, "end": ue.ipv4}]})


def with_nrf(url):
    return {"nrf": {"url": url}}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@contextmanager
def behind_scp(directory, options):
    port = free_port()
    with Rig(directory, options=lambda url: options(url, f"http://127.0.0.1:{port}")) as rig:
        tap = Tap(scp := SandboxScp(rig.url))
        with serve_app(tap, port=port) as served:
            yield rig, tap
            served.call(scp.stop())


def use_both(rig, first, second):
    """Each subscriber's resources are made, changed and removed at its own instances."""
    for node, other, ue in ((second, first, TWO), (first, second, ONE)):
        inbox = rig.inbox(QOS)
        route = rig.create(TI, routing(gpsi=ue.gpsis[0]))["self"]
        session = rig.create(QOS, qos(inbox, ueIpv4Addr=ue.ipv4))["self"]
        watch = rig.create(MONITOR, monitoring(inbox, msisdn=ue.msisdn))["self"]
        assert rig.patch(route, {"appReloInd": True}).status_code == 200
        assert rig.patch(session, {"qosReference": "silver"}).status_code == 200
        assert (held(node), held(other)) == ([1, 1, 1], [0, 0, 0])
        assert [rig.af.delete(url).status_code for url in (route, session, watch)] == [204] * 3
        assert held(node) == [0, 0, 0]


def held(node):
    world = node.world
    return [len(shelf.items) for shelf in (world.influence, world.sessions, world.subscriptions)]


@pytest.mark.parametrize("nrf_filters", [True, False])
def test_each_subscriber_is_served_by_the_instances_that_have_it(tmp_path, stack, nrf_filters):
    first, second = Node(stack, [ONE]), Node(stack, [TWO])
    rig = stack.enter_context(Rig(tmp_path, options=with_nrf))
    split(rig, first, second, "supiRanges" if nrf_filters else "gpsiRanges")
    if not nrf_filters:
        for nf_type in ("UDM", "UDR", "BSF"):
            result = {"validityPeriod": 60, "nfInstances": profiles(rig, nf_type)}
            rig.fail("GET", f"target-nf-type={nf_type}", 200, result, times=99)
    use_both(rig, first, second)
    asked = " ".join(seen.target for seen in rig.sent("GET", "nnrf-disc"))
    for need in (
        f"gpsi={TWO.gpsis[0]}",
        f"supi={TWO.supi}",
        "data-set=APPLICATION",
        "ue-ipv4-address=10.70.0.2",
    ):
        assert need in asked
    assert refused(rig.af.post(TI, json=routing(gpsi="msisdn-491700000099"))) == (404, "UE_NOT_FOUND")
    rig.check_traffic()


def test_known_ranges_outlive_the_nrf_and_a_udm_that_may_not_have_the_ue_is_not_believed(tmp_path, stack):
    first, second = Node(stack, [ONE]), Node(stack, [TWO])
    rig = stack.enter_context(Rig(tmp_path, options=with_nrf))
    split(rig, first, second)
    for ue in (ONE, TWO):  # ranges of numbers do not say where an external id is
        rig.fail("GET", "gpsi=extid", 400, {})
        rig.create(TI, routing(gpsi=ue.gpsis[1]))
    rig.fail("GET", "nnrf-disc", 503, {}, times=99)
    rig.create(TI, routing(gpsi=TWO.gpsis[0]))
    assert (held(first)[0], held(second)[0]) == (1, 2)


def test_a_busy_instance_is_left_alone_and_a_resource_stays_with_its_holder(tmp_path, stack):
    first, second = Node(stack), Node(stack)
    rig = stack.enter_context(Rig(tmp_path, options=with_nrf))
    register(rig, "UDR", second, priority=2)
    register(rig, "UDR", first, priority=1)
    at_first = rig.create(TI, routing(gpsi=ONE.gpsis[0]))["self"]
    first.answer = lambda _: JSONResponse({}, 503, {"retry-after": "120"})
    at_second = [rig.create(TI, routing(gpsi=ONE.gpsis[0]))["self"] for _ in range(8)]
    assert (first.methods(), held(second)[0]) == (["PUT", "PUT"], 8)
    reply = rig.af.delete(at_first)
    assert (reply.status_code, int(reply.headers["retry-after"]) > 30) == (503, True)
    assert (len(first.methods()), "DELETE" in second.methods()) == (2, False)

    first.answer = None
    rig.gateway.stop()
    rig.gateway.start()
    af = rig.client("INV42")
    assert {af.delete(url).status_code for url in at_second} == {204}
    assert (held(first)[0], held(second)[0]) == (1, 0)


def test_a_write_goes_to_another_instance_only_if_the_first_cannot_have_acted(tmp_path, stack):
    first, second = Node(stack), Node(stack)
    rig = stack.enter_context(Rig(tmp_path, options=with_nrf))
    gone = register(rig, "UDM", first, priority=0)
    for service in gone["nfServices"]:
        service["ipEndPoints"][0]["port"] = free_port()
    for priority, node in enumerate((first, second), 1):
        register(rig, "UDM", node, priority=priority)
        register(rig, "UDR", node, priority=priority)
    rig.create(MONITOR, monitoring(rig.inbox(MONITOR)))
    assert held(first) == [0, 0, 1]
    first.answer = lambda _: JSONResponse({}, 500)
    assert rig.af.post(MONITOR, json=monitoring(rig.inbox(MONITOR))).status_code == 502
    assert rig.af.post(TI, json=routing(gpsi=TWO.gpsis[0])).status_code == 502
    assert "GET" in second.methods()
    assert not {"POST", "PUT"} & set(second.methods())


def test_another_member_of_the_set_stands_in_for_the_holder(tmp_path, stack):
    first, second = Node(stack), Node(stack)
    second.world.influence = first.world.influence
    rig = stack.enter_context(Rig(tmp_path, options=with_nrf))
    for priority, node in enumerate((first, second)):
        register(rig, "UDR", node, priority=priority, nfSetIdList=["set1.udrset.5gc.mnc001.mcc001"])
    url = rig.create(TI, routing(gpsi=ONE.gpsis[0]))["self"]
    first.answer = lambda _: JSONResponse({}, 503)
    assert (rig.af.delete(url).status_code, second.methods(), held(first)[0]) == (204, ["DELETE"], 0)


@pytest.mark.parametrize("status", [307, 308])
def test_a_redirect_is_followed_within_bounds_and_the_resource_stays_where_it_led(tmp_path, stack, status):
    first, second = Node(stack), Node(stack)
    rig = stack.enter_context(Rig(tmp_path, options={"udm": {"url": first.url}, "udr": {"url": first.url}}))
    first.redirect(second.url, status)
    made = [rig.create(TI, routing(gpsi=ONE.gpsis[0])), rig.create(MONITOR, monitoring(rig.inbox(MONITOR)))]
    assert held(second) == [1, 0, 1]
    first.answer = None
    assert {rig.af.delete(resource["self"]).status_code for resource in made} == {204}
    assert held(second) == [0, 0, 0]

    first.tap.seen.clear()
    first.redirect(first.url, status)
    assert refused(rig.af.post(PFD, json=pfds("a"))) == (502, "BACKEND_INVALID_REPLY")
    assert len(first.tap.seen) == 4
    second.tap.seen.clear()
    first.answer = lambda _: JSONResponse({}, status, {"location": f"{second.url}/nudr-dr/v2/../../other"})
    assert (rig.af.post(PFD, json=pfds("a")).status_code, second.tap.seen) == (502, [])


def test_a_token_follows_a_redirect_only_to_a_known_instance(tmp_path, stack):
    first, registered, listed, stranger = (Node(stack) for _ in range(4))

    def options(url):
        return {"nrf": {"url": url, "tokens": True}, "udr": {"url": first.url, "redirects": [listed.url]}}

    rig = stack.enter_context(Rig(tmp_path, options=options, tokens=True))
    eventually(lambda: rig.world.instances.items)
    register(rig, "UDR", registered)
    for name, node in (("a", registered), ("b", listed)):
        first.redirect(node.url)
        eventually(lambda name=name: rig.af.post(PFD, json=pfds(name)).status_code == 201)
        assert node.tap.seen[-1].headers["authorization"].startswith("Bearer ")
    first.redirect(stranger.url)
    assert (rig.af.post(PFD, json=pfds("c")).status_code, stranger.tap.seen) == (502, [])
    eventually(lambda: "is neither in the NRF nor in `redirects`" in rig.gateway.stderr)


@pytest.mark.parametrize("delegated", [False, True])
def test_every_call_goes_through_the_scp(tmp_path, stack, delegated):
    def options(url, scp):
        return {"scp": {"url": scp}, "nrf": None if delegated else {"url": url}}

    first, second = Node(stack, [ONE]), Node(stack, [TWO])
    rig, scp = stack.enter_context(behind_scp(tmp_path, options))
    split(rig, first, second)
    if not delegated:  # the gateway started before the SCP did
        eventually(lambda: profiles(rig, "NEF"))
    use_both(rig, first, second)
    assert {seen.headers.get("via") for seen in first.tap.seen + second.tap.seen} == {"2.0 SCP-simulator"}
    for seen in scp.seen:
        named = "3gpp-sbi-target-apiroot" in seen.headers
        assert named != ("3gpp-sbi-discovery-service-names" in seen.headers)
        assert named or (delegated and seen.method not in ("PATCH", "DELETE"))
    assert any(seen.headers.get("3gpp-sbi-discovery-gpsi") == TWO.gpsis[0] for seen in scp.seen) == delegated
    assert any("nnrf-disc" in seen.path for seen in scp.seen) != delegated
