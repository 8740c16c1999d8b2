"""Location that depends on the user's consent, and location from a GMLC (TS 29.522 4.4.2)."""

import pytest

from tests.backend.bodies import monitoring
from tests.backend.rig import MONITOR, ONE, TWO, Inbox, Rig, refused
from tests.harness import Answer, eventually

GROUP = {"msisdn": None, "externalGroupId": "fleet@video.example"}
FINE = {"maximumNumberOfReports": 1, "locQoS": {"hAccuracy": 20}}


@pytest.fixture(scope="module")
def consent_rig(tmp_path_factory):
    def options(url):
        return {"user_consent": ["video-co"], "gmlc": {"url": url, "client_type": "VALUE_ADDED_SERVICES"}}

    with Rig(tmp_path_factory.mktemp("consent"), options=options) as rig:
        yield rig


@pytest.fixture
def rig(consent_rig):
    with consent_rig.case():
        yield consent_rig


@pytest.fixture
def inbox(rig):
    return rig.inbox(MONITOR)


@pytest.fixture
def revocations(rig):
    return Inbox(rig, "consent")


@pytest.fixture
def asking(inbox, revocations):
    usual = {"revocationNotifUri": revocations.url, "maximumNumberOfReports": 9}
    return lambda **members: monitoring(inbox, **usual | members)


def withdraw_in_silence(rig, ue):
    rig.served.call(rig.world.change(ue, consents=False))


def located(inbox, count):
    return [report["msisdn"] for body in inbox.wait(count) for report in body["monitoringEventReports"]]


def revoked(ue):
    return [{"ucPurpose": "EDGEAPP_UE_LOCATION", "msisdn": ue.msisdn}]


@pytest.mark.parametrize("members", [{}, {"maximumNumberOfReports": 1}, FINE], ids=["many", "one", "gmlc"])
def test_nobody_is_located_without_consent_that_can_be_checked(rig, asking, members):
    def attempt(**more):
        return refused(rig.af.post(MONITOR, json=asking(**members, **more)))[:2]

    assert attempt(revocationNotifUri=None) == (403, "CONSENT_REVOCATION_NOT_SUPPORTED")
    for status, body, expected in (
        (500, {"status": 500}, (502, "BACKEND_FAILED")),
        (404, {"status": 404}, (403, "USER_CONSENT_NOT_GRANTED")),
        (
            200,
            {"userConsentPerPurposeList": {"ANALYTICS": "CONSENT_GIVEN"}},
            (403, "USER_CONSENT_NOT_GRANTED"),
        ),
    ):
        rig.fail("GET", "uc-data", status, body)
        assert attempt() == expected
    withdraw_in_silence(rig, ONE)
    assert attempt() == (403, "USER_CONSENT_NOT_GRANTED")
    assert rig.sent("POST") == []


def test_other_events_need_no_consent(rig, inbox):
    withdraw_in_silence(rig, ONE)
    rig.create(MONITOR, monitoring(inbox, "LOSS_OF_CONNECTIVITY"))


def test_a_revocation_tells_the_af_and_ends_the_subscription(rig, asking, inbox, revocations):
    url = rig.create(MONITOR, asking())["self"]
    rig.happen("move")
    assert located(inbox, 1) == [ONE.msisdn]
    assert rig.happen("consent") == [204]
    assert rig.happen("move") in ([], [404])
    assert revocations.wait(1) == [
        {"subscriptionId": url.rpartition("/")[2], "consentsRevoked": revoked(ONE)}
    ]
    assert rig.af.get(url).status_code == 404
    eventually(lambda: rig.held() == 0)
    assert len(inbox.wait(1)) == 1


def test_a_report_that_was_queued_before_a_revocation_is_not_delivered(rig, asking, inbox, revocations):
    def given_up():
        return rig.gateway.metric("nefgate_notifications_total", outcome="given_up")

    rig.create(MONITOR, asking())
    before, working = given_up(), rig.listener.answer
    rig.listener.answer = Answer(503)
    try:
        rig.happen("move")
        assert located(inbox, 1)[0] == ONE.msisdn  # an attempt that failed
        assert rig.happen("consent") == [204]
        eventually(lambda: given_up() == before + 1)
    finally:
        rig.listener.answer = working
    assert revocations.wait(1)[0]["consentsRevoked"] == revoked(ONE)


def test_a_group_is_reported_on_only_as_far_as_it_consents(rig, asking, inbox):
    withdraw_in_silence(rig, ONE)
    rig.create(MONITOR, asking(**GROUP))
    assert rig.only("subscriptions")["excludeGpsiList"] == [ONE.gpsis[0]]
    rig.happen("move", ONE)
    rig.happen("move", TWO)
    assert located(inbox, 1) == [TWO.msisdn]


@pytest.mark.parametrize("told", [True, False], ids=["the UDM says so", "word of it is lost"])
def test_a_member_who_revokes_is_left_out_for_good(rig, asking, inbox, revocations, told):
    rig.create(MONITOR, asking(**GROUP))
    rig.happen("consent", ONE) if told else withdraw_in_silence(rig, ONE)
    rig.happen("move", ONE)
    assert revocations.wait(1)[0]["consentsRevoked"] == revoked(ONE)
    assert rig.happen("consent", ONE) == [404]  # it consents again, and the UDM is told to stop telling us
    rig.happen("move", ONE)
    rig.happen("move", TWO)
    assert located(inbox, 1) == [TWO.msisdn]


def test_no_report_passes_while_the_udm_cannot_be_asked(rig, asking, inbox):
    rig.create(MONITOR, asking(**GROUP))
    rig.fail("GET", "uc-data", 500, {"status": 500})
    assert rig.happen("move", ONE) == [502]
    rig.happen("move", TWO)
    assert located(inbox, 1) == [TWO.msisdn]


def test_an_update_keeps_watching_consent(rig, asking, revocations):
    url = rig.create(MONITOR, asking())["self"]
    assert refused(rig.af.put(url, json=asking(revocationNotifUri=None)))[0] == 403
    assert rig.af.put(url, json=asking(maximumNumberOfReports=5)).status_code == 200
    assert rig.happen("consent") == [204]
    assert revocations.wait(1)[0]["consentsRevoked"] == revoked(ONE)


def test_a_position_comes_from_the_gmlc(rig, asking):
    wishes = {"svcId": "find", "codeWord": "open", "maxAgeOfLocEst": 2, "supportedGADShapes": ["POINT"]}
    reply = rig.af.post(MONITOR, json=asking(**FINE, **wishes, velocityRequested="VELOCITY_IS_REQUESTED"))
    assert reply.status_code == 200, reply.text
    assert reply.json()["locationInfo"].keys() == {"geographicArea", "ueVelocity", "ageOfLocationInfo"}
    assert rig.sent("POST", "provide-location")[0].json == {
        "supi": ONE.supi,
        "afId": "video-co",
        "externalClientType": "VALUE_ADDED_SERVICES",
        "locationTypeRequested": "CURRENT_LOCATION",
        "locationQoS": {"hAccuracy": 20},
        "serviceIdentity": "find",
        "codeWord": "open",
        "maximumAgeOfLocationEstimate": 2,
        "supportedGADShapes": ["POINT"],
        "velocityRequested": "VELOCITY_IS_REQUESTED",
    }
    civic = rig.af.post(MONITOR, json=asking(maximumNumberOfReports=1, accuracy="CIVIC_ADDR"))
    assert civic.json()["locationInfo"].keys() == {"civicAddress", "ageOfLocationInfo"}
    assert rig.held() == 0


def test_the_gmlcs_refusal_is_a_report_without_a_place(rig, asking):
    rig.fail("POST", "provide-location", 403, {"status": 403, "cause": "POSITIONING_DENIED"})
    report = rig.af.post(MONITOR, json=asking(**FINE)).json()
    assert (report["locFailureCause"], "locationInfo" in report) == ("POSITIONING_DENIED", False)


@pytest.mark.parametrize(
    "members",
    [{"ldrType": "MOTION"}, {"maximumNumberOfReports": 2}, {"accuracy": "GEO_AREA"}, {"repPeriod": 5}, GROUP],
    ids=str,
)
def test_the_gmlc_is_asked_only_for_one_ue_now(rig, asking, members):
    reply = rig.af.post(MONITOR, json=asking(**FINE | members))
    assert refused(reply) == (400, "UNSUPPORTED_MEMBER", f"/{list(members)[-1]}")
    assert rig.sent("POST") == []


def test_turning_it_on_reaches_older_subscriptions(tmp_path):
    with Rig(tmp_path) as rig:
        inbox = rig.inbox(MONITOR)
        rig.create(MONITOR, monitoring(inbox, **GROUP))
        withdraw_in_silence(rig, ONE)
        rig.gateway.config["backends"]["core"]["user_consent"] = ["*"]
        rig.gateway.restart()
        eventually(lambda: rig.happen("move", ONE) == [204])
        rig.happen("move", TWO)
        assert located(inbox, 1) == [TWO.msisdn]
