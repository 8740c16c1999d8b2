"""A session's id is ours only while the PCF remembers it. Against the simulator."""

import httpx
import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine

from nefgate.demo.sandbox.core import pcf
from nefgate.gateway.backends.core import tables
from tests.backend.bodies import qos
from tests.backend.rig import ONE, QOS, TWO, Rig, policy, refused
from tests.harness import Gateway, eventually

PROFILES = {"gold": {"media_type": "VIDEO"}, "silver": {"media_type": "AUDIO"}}
ENDED = [{"event": "SESSION_TERMINATION"}]
THEIRS = QOS.replace("video-co", "other-co")


def start(directory, dialect, *, nrf=True, state=None, **options):
    rules = policy()
    rules["afs"]["other-co"]["ues"] = ["10.70.0.0/16"]

    def all_options(url):
        return (
            {"qos_profiles": PROFILES, "session_check": 3600}
            | ({"nrf": {"url": url}} if nrf else {})
            | options
        )

    return Rig(directory, dialect, all_options, policy=rules, state=state)


def create(rig, **members):
    inbox = rig.inbox(QOS)
    return inbox, rig.create(QOS, qos(inbox, events=["SESSION_TERMINATION"], **members))["self"]


def restart_pcf(rig):
    rig.served.call(pcf.restart(rig.world))


def changes(rig):
    return rig.sent("PATCH", "app-sessions") + rig.sent("POST", "/delete")


@pytest.fixture(scope="module")
def open5gs_rig(tmp_path_factory):
    with start(tmp_path_factory.mktemp("open5gs"), "open5gs") as rig:
        yield rig


@pytest.fixture
def open5gs(open5gs_rig):
    with open5gs_rig.case():
        restart_pcf(open5gs_rig)
        yield open5gs_rig
        restart_pcf(open5gs_rig)


def test_an_id_that_another_resource_gets_ends_the_older_one_without_a_call(tmp_path, state):
    """With no NRF to show the restart."""
    with start(tmp_path, "open5gs", nrf=False, state=state) as rig:
        (first, patched), (_, deleted), (third, left) = (create(rig) for _ in range(3))
        restart_pcf(rig)
        theirs = [rig.create(THEIRS, qos(rig.inbox(QOS), ueIpv4Addr=TWO.ipv4), rig.other) for _ in range(3)]
        assert rig.patch(patched, {"qosReference": "silver"}).status_code in (404, 503)
        assert rig.af.delete(deleted).status_code in (204, 404)
        assert (first.events(1), third.events(1)) == (ENDED, ENDED)
        eventually(lambda: rig.af.get(QOS).json() == [])
        eventually(lambda: rig.gateway.metric("nefgate_southbound_cleanups_total", outcome="removed") >= 2)
        assert (changes(rig), rig.held(), rig.other.get(THEIRS).json()) == ([], 3, theirs)
        assert rig.af.get(left).status_code == 404


@pytest.mark.parametrize("dialect", ["open5gs", "free5gc"])
def test_an_id_that_another_client_of_the_pcf_gets_is_left_alone(tmp_path, dialect):
    with start(tmp_path, dialect) as rig:
        flows = [[{"flowId": 1, "flowDescriptions": [f"permit out 6 from any {n} to any"]}] for n in (1, 2)]
        (inbox, patched), (_, deleted) = (create(rig, flowInfo=each) for each in flows)
        before = dict(rig.world.sessions.items)
        restart_pcf(rig)
        with httpx.Client(http1=False, http2=True, trust_env=False) as client:
            for held in before.values():
                body = {"ascReqData": held["data"] | {"notifUri": "http://127.0.0.1:1/p-cscf"}}
                client.post(f"{rig.url}/npcf-policyauthorization/v1/app-sessions", json=body)
        assert rig.world.sessions.items.keys() == before.keys()
        assert refused(rig.patch(patched, {"qosReference": "silver"})) == (404, "PDU_SESSION_NOT_AVAILABLE")
        assert rig.af.delete(deleted).status_code == 204
        assert inbox.events(1) == ENDED
        eventually(lambda: rig.gateway.metric("nefgate_southbound_cleanups_total", outcome="removed"))
        assert (changes(rig), rig.held()) == ([], 2)


def test_while_the_nrf_cannot_vouch_for_open5gs_no_session_is_touched(open5gs):
    _, url = create(open5gs)
    open5gs.fail("GET", "target-nf-type=PCF", 503)
    assert refused(open5gs.af.delete(url)) == (503, "BACKEND_UNAVAILABLE")
    assert (changes(open5gs), open5gs.af.get(url).status_code) == ([], 200)
    assert (open5gs.af.delete(url).status_code, open5gs.held()) == (204, 0)


def test_a_session_can_still_be_deleted_after_the_nrf_is_taken_out_of_the_settings(tmp_path):
    with start(tmp_path, "open5gs") as rig:
        _, url = create(rig)
        rig.backend |= {"nrf": None, "bsf": {"url": rig.url}}
        rig.gateway.restart()
        assert (rig.client("INV42").delete(url).status_code, rig.held()) == (204, 0)


def test_open5gss_termination_has_no_body_and_is_followed_by_no_delete(open5gs):
    inbox, url = create(open5gs)
    removed = open5gs.gateway.metric("nefgate_southbound_cleanups_total", outcome="removed")
    # The session is still there, as it is while the real PCF waits for its BSF.
    assert open5gs.callback(open5gs.only("sessions")["notifUri"] + "/terminate", None) == 204
    assert (inbox.events(1), open5gs.af.get(url).status_code) == (ENDED, 404)
    eventually(
        lambda: open5gs.gateway.metric("nefgate_southbound_cleanups_total", outcome="removed") > removed
    )
    assert changes(open5gs) == []


@pytest.mark.parametrize("dialect", ["3gpp", "free5gc", "open5gs"])
def test_a_lost_session_is_noticed_and_a_live_one_is_kept(tmp_path, dialect):
    with start(tmp_path, dialect, session_check=0.5) as rig:
        inbox, lost = create(rig)
        (key,) = rig.world.sessions.items
        _, alive = create(rig, ueIpv4Addr=TWO.ipv4)
        # None of these says that the session is gone.
        no_evidence = [(503, {}), (404, b"<html>"), (404, {"cause": "RESOURCE_URI_STRUCTURE_NOT_FOUND"})]
        faults = [rig.fail("GET", f"app-sessions/{key}", *answer) for answer in no_evidence]
        eventually(lambda: faults[-1].hits)
        asked = len(rig.sent("GET", f"app-sessions/{key}"))
        eventually(lambda: len(rig.sent("GET", f"app-sessions/{key}")) > asked)
        assert rig.af.get(lost).status_code == 200
        del rig.world.sessions.items[key]
        assert inbox.wait(1) == [{"transaction": lost, "eventReports": ENDED}]
        eventually(lambda: [each["self"] for each in rig.af.get(QOS).json()] == [alive])
        assert changes(rig) == []


def test_without_a_bsf_open5gs_cannot_keep_an_af_to_its_dnn(tmp_path):
    rules = policy(dnns=["ims"])
    rules["afs"]["other-co"] |= {"ues": ["10.70.0.0/16"], "limits": [{"subscriptions": 5}]}

    def options(url):
        return {"bsf": {}, "pcf": {"url": url}, "qos_profiles": PROFILES | {"bulk": {"media_type": "DATA"}}}

    with Rig(tmp_path, "open5gs", options, policy=rules) as rig:
        on_ims = qos(rig.inbox(QOS), dnn="ims")
        assert ONE.dnn == "internet"
        assert refused(rig.af.post(QOS, json=on_ims)) == (403, "POLICY_NOT_CHECKABLE")
        assert refused(rig.other.post(THEIRS, json=on_ims)) == (400, "UNSUPPORTED_MEMBER", "/dnn")
        rig.create(THEIRS, qos(rig.inbox(QOS)), rig.other)
        checked = rig.gateway.run("check")
    said = checked.stdout + checked.stderr
    assert checked.returncode == 0
    assert "afs.video-co.dnns: cannot be checked" in said
    assert (
        "afs.video-co: can fill the core, as no `subscriptions` limit covers 3gpp-as-session-with-qos:"
        in said
    )
    assert "other-co: can fill" not in said
    assert "only the NRF shows that the PCF of open5gs has restarted" in said
    assert "open5gs has no 5QI for DATA" in said


def test_the_wrong_dialect_is_named_in_the_log(open5gs, tmp_path):
    backends = {"core": open5gs.backend | {"dialect": "3gpp"}}
    with Gateway(tmp_path, backends=backends, apis={"*": "core"}, identities=None) as gateway:
        eventually(lambda: "set `dialect: open5gs`" in gateway.stderr)
    assert "set `dialect" not in open5gs.gateway.stderr


def test_an_upgrade_finds_the_ids_that_were_given_out_twice():
    config = Config()
    config.set_main_option("script_location", "nefgate.gateway.state:migrations")
    with create_engine("sqlite://").begin() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0002")
        for created, (name, key) in enumerate(
            [("older", "1"), ("alone", "2"), ("newer", "1"), ("data", None)]
        ):
            piece = {"kind": "session" if key else "data", "root": "http://pcf", "path": "/s", "id": key}
            row = dict.fromkeys(("backend", "api", "af", "secret", "state"), "x")
            row |= {column: {} for column in ("document", "facts", "intent", "progress")}
            row |= {"id": name, "placed": {"session": piece}, "created": created, "attempts": 0}
            db.execute(tables.resources.insert(), row)
        command.upgrade(config, "0003")
        assert {(row.resource, row.url, row.forgotten) for row in db.execute(tables.ids.select())} == {
            ("older", "http://pcf/s/1", True),
            ("newer", "http://pcf/s/1", False),
            ("alone", "http://pcf/s/2", False),
        }
