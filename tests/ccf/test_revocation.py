import json
import ssl

from nefgate.capif.ccf import outbox
from nefgate.capif.certificates import Authority
from tests.ccf.conformance import assert_schema
from tests.ccf.support import INVOKERS, Af, Provider, enrolment, refusal, unique, waiting
from tests.harness import Upstream, eventually


def status_of(site, af):
    return next(
        row["status"]
        for row in json.loads(site.command("invokers", "list", "--json").stdout)
        if row["id"] == af.id
    )


def test_a_revoked_invoker_cannot_undo_it_but_the_operator_can(site, provider, af):
    af.secure(api := provider.publish())
    bearer = site.bearer(af.credential)
    assert "onboards no more invokers" in site.command("invokers", "revoke", af.id).stdout
    assert (status_of(site, af), provider.allowed(api)) == ("revoked", [])
    assert refusal(provider.aef.get(af.context_path)) == (404, "CONTEXT_NOT_FOUND")
    assert refusal(af.token(api)) == (400, "unauthorized_client")
    for response in (af.secure(api), af.discover(), af.http.put(af.path, json=enrolment(af.key))):
        assert refusal(response) == (403, "INVOKER_REVOKED")
    assert site.client().post(INVOKERS, json=enrolment(af.key), headers=bearer).status_code == 403

    assert site.command("invokers", "restore", af.id).exit_code == 0
    assert (af.secure(api).status_code, af.token(api).status_code, status_of(site, af)) == (
        201,
        200,
        "active",
    )


def test_offboarding_does_not_free_the_credential_but_replacing_it_does(site, af):
    site.command("invokers", "revoke", af.id)
    assert af.http.delete(af.path).status_code == 204
    response = site.client().post(INVOKERS, json=enrolment(af.key), headers=site.bearer(af.credential))
    assert refusal(response) == (403, "CREDENTIAL_BLOCKED")
    password = site.command("credentials", "issue", af.credential[0], "--replace").stdout.strip()
    assert status_of(site, Af(site, (af.credential[0], password))) == "active"


def test_the_credential_and_its_earlier_invokers_can_be_spared(site, af):
    sibling = Af(site, af.credential)
    assert "other invokers (1)" in site.command("invokers", "revoke", af.id, "--keep-credential").stdout
    later = Af(site, af.credential)
    assert [status_of(site, each) for each in (af, sibling, later)] == ["revoked", "active", "active"]


def test_an_aef_revokes_just_the_api_it_names_and_that_lasts(site, provider, af):
    first, second, third = apis = [provider.publish() for _ in range(3)]
    af.secure(*apis)
    body = {"apiInvokerId": af.id, "apiIds": [second["apiId"]], "cause": "OVERLIMIT_USAGE"}
    assert Provider(site).aef.post(f"{af.context_path}/delete", json=body).status_code == 400
    assert provider.aef.post(f"{af.context_path}/delete", json=body).status_code == 204
    assert [provider.allowed(api) for api in apis] == [[af.id], [], [af.id]]
    assert af.token(first, third).status_code == 200

    provider.apf.delete(f"{provider.apis_path}/{second['apiId']}")
    republished = provider.publish(second["apiName"])
    for invoker in (af, Af(site, af.credential)):
        assert refusal(invoker.secure(first, republished)) == (403, "AUTHORIZATION_REVOKED")
        assert second["apiName"] not in invoker.names()


def test_an_inherited_ban_outlasts_a_new_password_and_is_lifted_by_itself(site, provider, af):
    api = provider.publish()
    site.command("invokers", "revoke", af.id, "--api", api["apiName"])
    heir = Af(site, af.credential)
    site.command("invokers", "revoke", af.id, "--api", api["apiName"])
    site.command("credentials", "issue", af.credential[0], "--replace")
    assert (status_of(site, heir), heir.secure(api).status_code) == ("partly revoked", 403)
    site.command("invokers", "restore", heir.id)
    assert (heir.secure(api).status_code, af.secure(api).status_code) == (201, 403)


def test_deleting_a_context_revokes_at_that_aef_alone(site, provider, af):
    other = Provider(site)
    here, there = provider.publish(), other.publish()
    af.secure(here, there)
    assert provider.aef.delete(af.context_path).status_code == 204
    assert (provider.allowed(here), other.allowed(there)) == ([], [af.id])
    assert refusal(af.secure(here)) == (403, "AUTHORIZATION_REVOKED")


def test_the_aef_and_the_invoker_are_told(start_site, receiver, tmp_path):
    authority = Authority.open(tmp_path / "aef-ca")
    site = start_site(peer_ca=str(authority.path), invoker_callbacks=[receiver.url])
    (tmp_path / "aef.pem").write_text("".join(authority.issue_server(["127.0.0.1"])))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=site.ca)
    tls.load_cert_chain(tmp_path / "aef.pem")
    tls.verify_mode = ssl.CERT_REQUIRED
    with Upstream(tls=tls) as aef:
        provider, af = Provider(site, aef.port), Af(site)
        kept, revoked = provider.publish(), provider.publish()
        af.secure(kept, revoked, notify=f"{receiver.url}/security")
        site.command("invokers", "revoke", af.id, "--api", revoked["apiName"], "--cause", "OVERLIMIT_USAGE")
        eventually(lambda: aef.requests and receiver.requests)
    notice = {
        "apiInvokerId": af.id,
        "aefId": provider.aef_id,
        "apiIds": [revoked["apiId"]],
        "cause": "OVERLIMIT_USAGE",
    }
    assert aef.last.path == "/aef-security/v1/revoke-authorization"
    assert aef.last.certificate["subject"][0][0][1].startswith("CCF")
    assert aef.last.json["revokeInfo"] == receiver.last.json == notice
    assert_schema("TS29222_AEF_Security_API.yaml", "RevokeAuthorizationReq", aef.last.json)


def test_renaming_an_api_lets_no_revoked_invoker_back_in(site, provider, af):
    def rename(api, name):
        return provider.apf.put(f"{provider.apis_path}/{api['apiId']}", json=api | {"apiName": name}).json()

    revoked, other, bystander = provider.publish(), provider.publish(), Af(site)
    af.secure(revoked, other)
    bystander.secure(revoked, other)
    site.command("invokers", "revoke", af.id, "--api", revoked["apiName"])
    renamed = rename(revoked, unique("api"))
    for invoker in (af, Af(site, af.credential)):
        assert refusal(invoker.secure(renamed)) == (403, "AUTHORIZATION_REVOKED")

    successor = rename(other, revoked["apiName"])
    assert refusal(af.token(successor)) == (400, "invalid_scope")
    assert provider.allowed(successor) == provider.allowed(renamed) == [bystander.id]


def test_a_revocation_that_was_lifted_is_not_sent_on_afterwards(site, provider, af, monkeypatch):
    monkeypatch.setattr(outbox, "RETRY_SECONDS", (600,) * 4)  # nothing listens at the provider's port
    api, other = provider.publish(), Af(site)
    for invoker in (af, other):
        invoker.secure(api)
        site.command("invokers", "revoke", invoker.id)
    site.command("invokers", "restore", af.id)
    assert [row.document["revokeInfo"]["apiInvokerId"] for row in waiting(site, provider.aef_id)] == [
        other.id
    ]


def test_events_cannot_push_a_revocation_out_of_the_queue(site, provider, af, monkeypatch):
    monkeypatch.setattr(outbox, "RETRY_SECONDS", (600,) * 4)
    monkeypatch.setattr(outbox, "MESSAGES_PER_SUBSCRIPTION", 2)
    first, second, busy = provider.publish(), provider.publish(), Af(site)
    provider.subscribe(f"http://127.0.0.1:{provider.port}/", "ACCESS_CONTROL_POLICY_UPDATE")
    af.secure(first)
    site.command("invokers", "revoke", af.id)
    for api in (first, second) * 2:
        busy.secure(api)
    assert ["revokeInfo" in row.document for row in waiting(site, provider.aef_id)] == [True, False, False]
