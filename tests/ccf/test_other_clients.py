"""What TS 29.222 lets a client send, and what clients of OpenCAPIF did send, though ours does not."""

import json
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from nefgate.capif.certificates import load_key, new_key
from tests.ccf.support import INVOKERS, MERGE_PATCH, Provider, refusal, unique
from tests.harness import shared
from tests.opencapif.replay import Replay


def onboard_with(site, key):
    public = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
    body = {
        "notificationDestination": "https://localhost/af",
        "onboardingInformation": {"apiInvokerPublicKey": public},
    }
    return site.client().post(INVOKERS, json=body, headers=site.bearer(site.credential()))


def test_an_invoker_may_onboard_with_a_public_key_in_place_of_a_request(site):
    key = new_key("ec")
    onboarded = onboard_with(site, load_key(key))
    client = site.client(onboarded.json()["onboardingInformation"]["apiInvokerCertificate"], key)
    assert client.delete(onboarded.headers["location"]).status_code == 204
    assert "2048 bits" in onboard_with(site, rsa.generate_private_key(65537, 1024)).json()["detail"]


@pytest.mark.parametrize(("offered", "agreed"), [("0", "0"), ("", "0"), ("3", "0"), ("00FF", "4")])
def test_an_answer_holds_only_features_that_were_offered(provider, af, receiver, offered, agreed):
    entry = {"aefId": provider.aef_id, "apiId": provider.publish()["apiId"], "prefSecurityMethods": ["PKI"]}
    context = {"securityInfo": [entry], "notificationDestination": receiver.url, "supportedFeatures": offered}
    subscribed = provider.subscribe(receiver.url, "SERVICE_API_UPDATE", supportedFeatures=offered)
    assert af.http.put(af.context_path, json=context).json()["supportedFeatures"] == agreed
    assert subscribed.json()["supportedFeatures"] == agreed


def test_reporting_requirements_may_spell_out_the_defaults(provider, receiver):
    defaults = {"notifMethod": "ON_EVENT_DETECTION", "immRep": False, "notifFlag": "ACTIVATE"}
    assert provider.subscribe(receiver.url, "SERVICE_API_UPDATE", eventReq=defaults).status_code == 201
    for other in ({"immRep": True}, {"maxReportNbr": 1}):
        response = provider.subscribe(receiver.url, "SERVICE_API_UPDATE", eventReq=defaults | other)
        assert refusal(response) == (400, "INVALID_BODY")


def test_an_interfaces_prefix_tells_apart_two_aefs_at_one_address(site, provider, af):
    def publish(publisher, prefix):
        description = publisher.description(unique("api"))
        description["aefProfiles"][0]["interfaceDescriptions"][0]["apiPrefix"] = prefix
        return publisher.apf.post(publisher.apis_path, json=description).json()

    neighbour = Provider(site, provider.port)
    wanted, other = publish(provider, "/one"), publish(neighbour, "/two")
    (interface,) = wanted["aefProfiles"][0]["interfaceDescriptions"]
    entry = {"interfaceDetails": interface, "prefSecurityMethods": ["OAUTH"]}
    af.http.put(
        af.context_path, json={"securityInfo": [entry], "notificationDestination": "https://localhost/"}
    )
    assert (provider.allowed(wanted), neighbour.allowed(other)) == ([af.id], [])


@pytest.mark.parametrize("on_a_resource", [False, True])
def test_discovery_finds_an_api_by_its_custom_operations(provider, af, on_a_resource):
    description = provider.description(name := unique("api"))
    (version,) = description["aefProfiles"][0]["versions"]
    holder = version["resources"][0] if on_a_resource else version
    holder["custOperations"] = [{"commType": "SUBSCRIBE_NOTIFY", "custOpName": "watch"}]
    provider.apf.post(provider.apis_path, json=description).raise_for_status()
    provider.publish()
    assert af.names(aef_id=provider.aef_id, comm_type="SUBSCRIBE_NOTIFY") == [name]


@pytest.mark.parametrize("query", [{"ipv4Addr": "10.45.0.2"}, {"maxReqRate": "100"}])
def test_a_filter_that_is_not_applied_is_refused_when_sent_member_by_member_too(af, query):
    assert refusal(af.discover(**query)) == (400, "INVALID_QUERY")


class EmbeddedReplay(Replay):
    def options(self, name, url, request):
        if request["method"] == "PATCH":
            return {"headers": MERGE_PATCH}
        if url.path.endswith(("/registrations", "/onboardedInvokers")):
            role = "provider" if url.path.endswith("/registrations") else "invoker"
            return {"headers": self.core.site.bearer(self.core.site.credential(role))}
        return {}


def test_requests_that_opencapif_accepted_are_accepted(start_site, receiver):
    # Left out, as the two cores differ on purpose: a context with PSK alone (050), tokens for APIs that
    # the context has under PKI or not at all (054, 056), and revocations, which last here, with what follows.
    left_out = {"050", "054", "056", "074", "076", "077", "078", "080", "093"}
    site = start_site()
    core = SimpleNamespace(site=site, url=site.url, ca=site.ca, directory=site.directory)
    replay = EmbeddedReplay(core, receiver.url)
    for file in sorted(shared("opencapif").glob("*.json")):
        recorded, number = json.loads(file.read_text()), file.name[:3]
        if number > "007" and number not in left_out and "request" in recorded and recorded["status"] < 300:
            replay.send(file.name, recorded)
    assert len(replay.answers) > 35
    differing = {
        number: (answer.status_code, answer.text)
        for number, (recorded, answer) in replay.answers.items()
        if answer.status_code != recorded["status"]
    }
    assert differing == {}
