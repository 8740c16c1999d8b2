"""Nothing lost and nothing orphaned, across kill -9, timeouts and outages."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.backend.bodies import monitoring, pfds, qos, routing
from tests.backend.rig import MONITOR, PFD, QOS, TI, Rig, refused
from tests.harness import GPSI, eventually

KINDS = {  # the collection, the simulator's shelf, and the methods that create, update and delete there
    "data": (TI, "influence", ("PUT", "PUT", "DELETE")),
    "pfd": (PFD, "pfds", ("PUT", "PUT", "DELETE")),
    "session": (QOS, "sessions", ("POST", "PATCH", "POST")),
    "subscription": (MONITOR, "subscriptions", ("POST", "PATCH", "DELETE")),
}


def body(rig, kind, name, version):
    """A request whose `name` and `version` show in what the core holds."""
    mark = f"{name}.{version}"
    return {
        "data": routing(gpsi=GPSI, afAppId=mark),
        "pfd": pfds(f"{name}-a", f"{name}-b", domain=mark),
        "session": qos(rig.inbox(QOS), qosReference=mark, events=["SESSION_TERMINATION"]),
        "subscription": monitoring(rig.inbox(MONITOR), mtcProviderId=mark),
    }[kind]


def in_core(rig, kind, name):
    """The versions that the core holds, by its key."""
    held = {key: str(item) for key, item in list(getattr(rig.world, KINDS[kind][1]).items.items())}
    return {key: text.partition(f"{name}.")[2][:3] for key, text in held.items() if f"{name}." in text}


def test_kill_9_at_each_step_of_each_operation(tmp_path, state):
    """Each request is held at its own step, and one kill meets them all."""

    def options(url):
        patient = {name: {"url": url, "timeout": 10} for name in ("udm", "udr", "bsf", "pcf")}
        return patient | {"deadline": 6}

    with Rig(tmp_path, options=options, state=state) as rig, ThreadPoolExecutor(32) as pool:
        requests, expected, faults, kept = [], {}, [], {}
        for kind, (collection, _, (creating, updating, deleting)) in KINDS.items():
            kept[kind] = [rig.create(collection, body(rig, kind, f"{kind}-answered", "old"))]
            expected[kind, f"{kind}-answered"] = {"old"}
            for after in (False, True):
                created, updated, deleted = (
                    f"{kind}-{verb}-{after}" for verb in ("create", "update", "delete")
                )
                kept[kind].append(rig.create(collection, body(rig, kind, updated, "old")))
                doomed = rig.create(collection, body(rig, kind, deleted, "old"))
                faults += [
                    rig.fail(creating, f"{created}.new", after=after, skip=kind == "pfd"),
                    rig.fail(updating, f"{updated}.new", after=after, skip=kind == "pfd"),
                    rig.fail(deleting, max(in_core(rig, kind, deleted)), after=after),
                ]
                requests += [
                    ("POST", collection, body(rig, kind, created, "new")),
                    ("PUT", kept[kind][-1]["self"], body(rig, kind, updated, "new")),
                    ("DELETE", doomed["self"], None),
                ]
                expected |= {(kind, created): set(), (kind, updated): {"old"}, (kind, deleted): set()}
        faults.append(rig.fail("GET", "msisdn-491700000002"))
        requests.append(("POST", TI, routing(gpsi="msisdn-491700000002", afAppId="looking-up.new")))
        expected["data", "looking-up"] = set()

        for method, url, document in requests:
            pool.submit(rig.af.request, method, url, json=document)
        eventually(lambda: all(fault.hits for fault in faults))
        rig.gateway.kill()
        assert set(in_core(rig, "session", "session-create-True").values()) == {"new"}
        rig.gateway.start()

        # A UDM has no way to name a subscription whose answer was lost. Its first report is its last.
        unnamed = ("subscription", "subscription-create-True")
        expected[unnamed] = {"new"}

        def settled():
            assert {key: set(in_core(rig, *key).values()) for key in expected} == expected
            return rig.gateway.metric("nefgate_southbound_unsettled_resources", state="lost") == 3

        eventually(settled, timeout=90)
        rig.happen("move")
        assert in_core(rig, *unnamed) == {}
        for kind, (collection, *_) in KINDS.items():
            assert rig.af.get(collection).json() == kept[kind]
        rig.create(PFD, body(rig, "pfd", "pfd-create-True", "new"))
        rig.check_traffic()


@pytest.fixture(scope="module")
def hasty_rig(tmp_path_factory):
    options = {
        "deadline": 2,
        "qos_profiles": {"gold": {"media_type": "VIDEO"}, "silver": {"media_type": "AUDIO"}},
    }
    with Rig(tmp_path_factory.mktemp("hasty"), "free5gc", options) as rig:
        yield rig


@pytest.fixture
def hasty(hasty_rig):
    with hasty_rig.case():
        yield hasty_rig


def terminate(rig):
    """A termination after which the session stays, until its owner deletes it."""
    ((key, held),) = rig.world.sessions.items.items()
    return rig.callback(held["data"]["notifUri"], {"resUri": f"{rig.url}/app-sessions/{key}"})


def test_a_write_that_arrives_after_its_timeout_is_removed(hasty):
    hasty.fail("PUT", "influenceData", after=True)
    overtaking = hasty.fail("DELETE", "influenceData", 204, b"")  # as if it came first, it removes nothing
    assert refused(hasty.af.post(TI, json=routing(gpsi=GPSI))) == (504, "BACKEND_TIMEOUT")
    eventually(lambda: overtaking.hits and hasty.held() == 0)
    assert len(hasty.sent("DELETE")) == 2
    assert hasty.af.get(TI).json() == []


def test_a_session_with_no_known_id_is_removed_once_a_callback_names_it(hasty):
    hasty.fail("POST", "app-sessions", after=True)
    assert hasty.af.post(TI, json=routing(ipv4Addr="10.70.0.1")).status_code == 504
    eventually(lambda: "gives us no way to name" in hasty.gateway.stderr)
    assert hasty.held() == 1
    assert terminate(hasty) == 404
    eventually(lambda: hasty.held() == 0)


def test_an_update_that_times_out_is_undone(hasty):
    created = hasty.create(QOS, qos(hasty.inbox(QOS)))
    before = hasty.only("sessions")["evSubsc"]
    hasty.fail("PATCH", "app-sessions", after=True)
    assert hasty.patch(created["self"], {"events": ["PLMN_CHG"]}).status_code == 504
    assert hasty.af.get(created["self"]).json() == created
    eventually(lambda: hasty.only("sessions")["evSubsc"] == before)


def test_a_refused_update_or_delete_leaves_the_resource_as_it_was(hasty):
    created = hasty.create(TI, routing(gpsi=GPSI))
    hasty.fail("PUT", "influenceData", 500, after=True)
    hasty.fail("DELETE", "influenceData", 503)
    moved = {"trafficRoutes": [{"dnai": "edge-c", "routeProfId": "near"}]}
    assert hasty.patch(created["self"], moved).status_code == 502
    assert hasty.af.delete(created["self"]).status_code == 503
    assert hasty.af.get(created["self"]).json() == created
    assert hasty.only("influence")["trafficRoutes"] == created["trafficRoutes"]


def test_a_removal_is_repeated_until_the_core_takes_it(hasty):
    hasty.create(QOS, qos(hasty.inbox(QOS)))
    fault = hasty.fail("POST", "/delete", 503)
    terminate(hasty)
    eventually(lambda: hasty.held() == 0)
    assert fault.hits == 1
