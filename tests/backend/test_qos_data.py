"""QoS for a GPSI or a group, which goes to the UDR (TS 29.522 4.4.9.3)."""

import pytest

from tests.backend.bodies import FLOW, SPONSOR_IDS, qos
from tests.backend.rig import FLEET, ONE, QOS, SLICE, TWO, Rig, refused
from tests.harness import GPSI

GROUP = "fleet@video.example"


def by_name(rig, **members):
    return qos(rig.inbox(QOS), ueIpv4Addr=None, **members)


@pytest.mark.parametrize(
    ("named", "stored"),
    [({"gpsi": GPSI}, {"supi": ONE.supi}), ({"extGroupId": GROUP}, {"interGroupId": FLEET[GROUP]})],
)
def test_it_is_stored_changed_and_removed_without_a_pcf(rig, named, stored):
    wishes = {"exterAppId": "video", "altQoSReferences": ["silver"], "disUeNotif": True}
    body = by_name(rig, **named, **wishes, flowInfo=[FLOW], qosReference="gold", dnn="internet", snssai=SLICE)
    url = rig.create(QOS, body)["self"]
    lasting = stored | {"dnn": "internet", "sliceInfo": SLICE, "afAppId": "video", "flowInfos": [FLOW]}
    lasting |= {"altSerReqs": ["pcf-silver"], "disUeNotif": True, "suppFeat": "0"}
    assert rig.only("documents") == lasting | {"qosReference": "pcf-gold", "marBwDl": "20 Mbps"}
    assert rig.patch(url, {"qosReference": "silver"}).status_code == 200
    assert rig.only("documents") == lasting | {"qosReference": "pcf-silver"}
    elsewhere = {name: value for name, value in body.items() if name not in named} | {"gpsi": TWO.gpsis[0]}
    assert refused(rig.af.put(url, json=elsewhere))[:2] == (403, "MODIFICATION_NOT_ALLOWED")
    assert rig.af.delete(url).status_code == 204
    assert (rig.held(), rig.sent("POST", "npcf")) == (0, [])


@pytest.mark.parametrize(
    ("member", "value"),
    [("events", ["QOS_GUARANTEED"]), ("usageThreshold", {"duration": 5}), ("sponsorInfo", SPONSOR_IDS)],
)
def test_what_needs_a_session_is_refused(rig, member, value):
    reply = rig.af.post(QOS, json=by_name(rig, gpsi=GPSI, **{member: value}))
    assert refused(reply) == (400, "UNSUPPORTED_MEMBER", f"/{member}")


@pytest.mark.parametrize("dialect", ["free5gc", "open5gs"])
def test_the_open_cores_do_not_offer_it(tmp_path, dialect):
    with Rig(tmp_path, dialect, {"qos_profiles": {"gold": {"media_type": "VIDEO"}}}) as rig:
        assert refused(rig.af.post(QOS, json=by_name(rig, gpsi=GPSI))) == (400, "UNSUPPORTED_MEMBER", "/gpsi")
        assert rig.sent("PUT") == []
