"""After a 2xx, the SMF has just the rule that the AF asked for. The simulator acts as each open core."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.backend.bodies import SPONSOR_IDS, qos, routing
from tests.backend.rig import ONE, QOS, SPONSOR, TI, Rig, refused
from tests.harness import eventually

PROFILES = {
    "gold": {"media_type": "VIDEO", "max_downlink": "20 Mbps", "max_uplink": "2 Mbps"},
    "slow": {"media_type": "VIDEO", "max_downlink": "5 Mbps", "max_uplink": "1 Mbps"},
    "voice": {"media_type": "AUDIO", "max_downlink": "128 Kbps", "min_downlink": "64 Kbps"},
    "bulk": {"media_type": "DATA", "max_downlink": "1 Mbps"},
    "never": {"reference": "refused", "media_type": "AUDIO"},
}
OPTIONS = {"qos_profiles": PROFILES, "deadline": 3}


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    with (
        Rig(tmp_path_factory.mktemp("open5gs"), "open5gs", OPTIONS) as open5gs,
        Rig(tmp_path_factory.mktemp("free5gc"), "free5gc", OPTIONS) as free5gc,
    ):
        yield {"open5gs": open5gs, "free5gc": free5gc}


def one_case(rig):
    with rig.case():
        yield rig
    assert rules(rig) == []


@pytest.fixture(params=["open5gs", "free5gc"])
def core(rigs, request):
    yield from one_case(rigs[request.param])


@pytest.fixture
def open5gs(rigs):
    yield from one_case(rigs["open5gs"])


@pytest.fixture
def free5gc(rigs):
    yield from one_case(rigs["free5gc"])


def both_ways(port):
    return [f"permit out 17 from 198.51.100.7 {port} to any", f"permit in 17 from any to 198.51.100.7 {port}"]


def flows(*ports):
    return [{"flowId": port, "flowDescriptions": both_ways(port)} for port in ports]


def rules(rig):
    return [rule for held in list(rig.world.pcf.rules.values()) for rule in list(held.values())]


def granted(rig):
    """The 5QIs, the ports and the total downlink rate of all rules."""
    held = rules(rig)
    ports = sorted(int(text.split()[5]) for rule in held for text in rule["flows"] if " out " in text)
    return {rule["5qi"] for rule in held}, ports, sum(rule["maxbrDl"] for rule in held)


def create(rig, *ports, **members):
    return rig.create(QOS, qos(rig.inbox(QOS), flowInfo=flows(*ports), **members))


@pytest.mark.parametrize("count", [1, 2, 7])
def test_more_flows_give_no_more_rate(core, count):
    create(core, *range(1, count + 1))
    for rate, most in (("maxbrDl", 20_000_000), ("maxbrUl", 2_000_000), ("gbrDl", 20_000_000)):
        assert most - count < sum(rule[rate] for rule in rules(core)) <= most


def test_every_update_leaves_only_what_it_asks_for(core):
    url = create(core, 1)["self"]
    steps = [
        ({"flowInfo": flows(1, 2)}, ({2}, [1, 2], 20_000_000)),
        ({"qosReference": "slow"}, ({2}, [1, 2], 5_000_000)),
        ({"qosReference": "voice"}, ({1}, [1, 2], 128_000)),
        ({"flowInfo": flows(2)}, ({1}, [2], 128_000)),
        ({"flowInfo": flows(3), "qosReference": "gold"}, ({2}, [3], 20_000_000)),
    ]
    for patch, expected in steps:
        assert core.patch(url, patch).json()["self"] == url
        assert (granted(core), core.held()) == (expected, 1)


def test_open5gs_changes_a_rate_in_place(open5gs):
    assert open5gs.patch(create(open5gs, 1)["self"], {"qosReference": "slow"}).status_code == 200
    assert (len(open5gs.sent("PATCH")), len(open5gs.sent("POST"))) == (1, 1)


def test_a_refused_replacement_leaves_the_old_rule(core):
    created = create(core, 1)
    core.fail("POST", "AUDIO", 403)
    assert refused(core.patch(created["self"], {"qosReference": "voice"})) == (403, "BACKEND_REFUSED")
    assert (granted(core), core.held()) == (({2}, [1], 20_000_000), 1)
    assert core.af.get(created["self"]).json() == created


def test_an_old_session_that_could_not_be_deleted_goes_later(open5gs):
    url = create(open5gs, 1)["self"]
    fault = open5gs.fail("POST", "/delete", 503)
    assert open5gs.patch(url, {"qosReference": "voice"}).status_code == 200
    eventually(lambda: granted(open5gs) == ({1}, [1], 128_000))
    assert fault.hits == 1


def test_free5gc_keeps_the_old_session_if_it_will_not_delete_it(free5gc):
    url = create(free5gc, 1)["self"]
    free5gc.fail("POST", "/delete", 503)
    assert free5gc.patch(url, {"qosReference": "voice"}).status_code == 503
    assert (granted(free5gc), len(free5gc.sent("POST"))) == (({2}, [1], 20_000_000), 2)


def test_a_resource_that_cannot_be_restored_is_ended_and_the_af_is_told(free5gc):
    inbox = free5gc.inbox(QOS)
    url = free5gc.create(QOS, qos(inbox, events=["SESSION_TERMINATION"]))["self"]
    free5gc.fail("POST", "medComponents", 403, times=2)
    assert free5gc.patch(url, {"qosReference": "voice"}).status_code == 403
    assert inbox.events(1) == [{"event": "SESSION_TERMINATION"}]
    assert free5gc.af.get(url).status_code == 404


@pytest.mark.parametrize("dialect", ["open5gs", "free5gc"])
def test_kill_9_at_each_step_of_a_replacement(tmp_path, dialect):
    """Each update, for a UE of its own, is held at its own step, and one kill meets them all."""

    def options(url):
        return OPTIONS | {"deadline": 6, "pcf": {"url": url, "timeout": 10}}

    with Rig(tmp_path, dialect, options) as rig, ThreadPoolExecutor(4) as pool:
        urls, faults = {}, []
        for ue, port, after in ((1, 10, False), (2, 20, True), (3, 30, False), (5, 40, True)):
            known = set(rig.world.sessions.items)
            urls[port] = create(rig, port, ueIpv4Addr=f"10.70.0.{ue}")["self"]
            (key,) = rig.world.sessions.items.keys() - known
            step = f"7 {port + 1} to" if port < 30 else f"/{key}/delete"
            faults.append(rig.fail("POST", step, after=after))
        for port, url in urls.items():
            pool.submit(rig.patch, url, {"flowInfo": flows(port + 1)})
        eventually(lambda: all(fault.hits for fault in faults))
        rig.gateway.kill()
        rig.gateway.start()

        # Open5GS has the new session before it loses the old, and free5GC the other way round.
        read = [10, 20, 31, 41] if dialect == "open5gs" else [10, 20, 30, 40]
        assert [rig.af.get(url).json()["flowInfo"][0]["flowId"] for url in urls.values()] == read
        # Open5GS has no way to name a session whose answer was lost.
        held = sorted([*read, 21]) if dialect == "open5gs" else read
        eventually(
            lambda: rig.gateway.metric("nefgate_southbound_cleanups_total", outcome="rolled_back") == 4,
            timeout=60,
        )
        assert granted(rig)[1] == held
        for url in urls.values():
            assert rig.af.delete(url).status_code == 204
        assert granted(rig)[1] == sorted(set(held) - set(read))
        rig.gateway.stop()  # so that the log is complete
        assert ("may hold a second session" in rig.gateway.stderr) == (dialect == "open5gs")


def test_a_filter_goes_to_the_core_in_one_spelling(core):
    odd = {
        "flowId": 1,
        "flowDescriptions": ["  permit  out 017 from 198.51.100.0/024  0100-0200 to any 00080 "],
    }
    assert core.create(QOS, qos(core.inbox(QOS), flowInfo=[odd]))["flowInfo"] == [odd]
    assert rules(core)[0]["flows"] == ["permit out 17 from 198.51.100.0/24 100-200 to any 80"]


@pytest.mark.parametrize(
    "rule",
    [
        "permit out 6 from 198.51.100.7 80,443 to any",
        "permit out 6 from 198.51.100.7 to any 80,443",
        "permit out 0 from 198.51.100.7 to any",
        "permit out 00 from 198.51.100.7 to any",
        "permit out ip from assigned to any",
        "permit in ip from any to assigned",
        "permit out 6 from 198.51.100.7 0 to any",
        "permit out ip from 198.51.100.7 80 to any",
    ],
)
def test_a_filter_that_open5gs_would_misread_is_refused(open5gs, rule):
    flow = {"flowId": 1, "flowDescriptions": ["permit in 17 from assigned to 198.51.100.7 0-53", rule]}
    reply = open5gs.af.post(QOS, json=qos(open5gs.inbox(QOS), flowInfo=[flow]))
    assert refused(reply) == (400, "UNSUPPORTED_MEMBER", "/flowInfo/0/flowDescriptions/1")


@pytest.mark.parametrize(
    ("members", "named"),
    [
        ({"flowInfo": [flows(1)[0] | {"tosTC": "b8fc"}]}, "/flowInfo/0/tosTC"),
        ({"flowInfo": flows(*range(1, 9))}, "/flowInfo"),
        ({"ipDomain": "campus"}, "/ipDomain"),
    ],
)
def test_open5gs_is_not_sent_what_it_would_drop(open5gs, members, named):
    reply = open5gs.af.post(QOS, json=qos(open5gs.inbox(QOS), **members))
    assert (refused(reply), open5gs.sent("POST")) == ((400, "UNSUPPORTED_MEMBER", named), [])


def test_open5gss_bare_refusals_are_explained(open5gs):
    def post(**members):
        return open5gs.af.post(QOS, json=qos(open5gs.inbox(QOS), **members))

    assert "only the IPv6 address that it assigned" in post(ueIpv4Addr=None, ueIpv6Addr="2001:db8:1::9").text
    assert [post(qosReference=name).status_code for name in ("never", "bulk")] == [403, 400]
    eventually(lambda: "a QoS profile needs a `reference`" in open5gs.gateway.stderr)
    assert "needs a PCC rule with that 5QI" in open5gs.gateway.stderr


@pytest.mark.parametrize(
    ("members", "named"),
    [
        ({"sponsorInfo": SPONSOR_IDS}, "/sponsorInfo"),
        ({"usageThreshold": {"duration": 60}}, "/usageThreshold"),
        ({"qosReference": "bulk"}, "/qosReference"),
    ],
)
def test_free5gc_is_not_sent_what_it_would_not_do(free5gc, members, named):
    reply = free5gc.af.post(QOS, json=qos(free5gc.inbox(QOS), **members))
    assert (refused(reply), free5gc.sent("POST")) == ((400, "UNSUPPORTED_MEMBER", named), [])
    assert free5gc.af.get(SPONSOR).status_code == 404


def test_free5gcs_qos_for_an_application_outlives_an_update(free5gc):
    url = free5gc.create(QOS, qos(free5gc.inbox(QOS), flowInfo=None, exterAppId="video"))["self"]
    assert free5gc.patch(url, {"qosReference": "voice"}).status_code == 200
    assert [(rule["appId"], rule["5qi"]) for rule in rules(free5gc)] == [("video", 1)]
    assert "evSubsc" in free5gc.only("sessions")


def test_free5gc_changes_a_route_or_the_application_for_an_address(free5gc):
    url = free5gc.create(TI, routing(ipv4Addr=ONE.ipv4))["self"]
    routes = [{"dnai": "edge-c", "routeProfId": "new"}]
    assert free5gc.patch(url, {"trafficRoutes": routes}).status_code == 200
    assert free5gc.only("sessions")["afRoutReq"]["routeToLocs"] == routes
    assert free5gc.af.put(url, json=routing(ipv4Addr=ONE.ipv4, afAppId="other")).status_code == 200
    assert [rule["appId"] for rule in rules(free5gc)] == ["other"]
