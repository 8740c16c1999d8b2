"""Providers register and publish; invokers onboard and discover."""

import copy

import pytest

from nefgate.capif.certificates import load_certificate, new_key
from tests.ccf.support import (
    INVOKERS,
    MERGE_PATCH,
    REGISTRATIONS,
    Af,
    Provider,
    enrolment,
    function,
    refusal,
    registration,
    unique,
)


def renewal(provider, key):
    functions = [
        function(each["apiProvFuncRole"], key, apiProvFuncId=each["apiProvFuncId"])
        for each in provider.details["apiProvFuncs"]
    ]
    return {"regSec": "kept", "apiProvFuncs": functions}


def test_certificates_are_named_by_the_core_and_not_by_the_request(provider, af):
    assert load_certificate(af.certificate).subject.rfc4514_string() == f"CN={af.id}"
    for each in provider.details["apiProvFuncs"]:
        subject = load_certificate(each["regInfo"]["apiProvCert"]).subject.rfc4514_string()
        assert subject == f"CN={each['apiProvFuncId']}"
        assert each["apiProvFuncId"].startswith(each["apiProvFuncRole"])


def test_a_repeated_registration_is_the_same_one(site, provider):
    def post(body, credential):
        return site.client().post(REGISTRATIONS, json=body, headers=site.bearer(credential))

    assert post(provider.request, provider.credential).json() == provider.details
    other_keys = registration(new_key("ec")) | {"regSec": provider.request["regSec"]}
    assert refusal(post(other_keys, provider.credential)) == (403, "ALREADY_REGISTERED")
    assert refusal(post(provider.request, site.credential("provider"))) == (403, "ALREADY_REGISTERED")


def test_a_refused_registration_leaves_nothing_behind(site):
    good, headers = registration(new_key("ec")), site.bearer(site.credential("provider"))
    bad = copy.deepcopy(good)
    bad["apiProvFuncs"][2]["regInfo"]["apiProvPubKey"] = "a bare key"
    response = site.client().post(REGISTRATIONS, json=bad, headers=headers)
    assert response.json()["invalidParams"][0]["param"] == "/apiProvFuncs/2/regInfo/apiProvPubKey"
    assert site.client().post(REGISTRATIONS, json=good, headers=headers).status_code == 201


def test_old_certificates_work_until_a_renewed_one_is_used(site, provider):
    assert provider.amf.put(provider.path, json=renewal(provider, new_key("ec"))).status_code == 200
    # That reply was lost, so the provider asks again.
    key = new_key("ec")
    renewed = provider.amf.put(provider.path, json=renewal(provider, key)).json()["apiProvFuncs"]
    assert provider.apf.get(provider.apis_path).status_code == 200
    assert site.client(renewed[1]["regInfo"]["apiProvCert"], key).get(provider.apis_path).status_code == 200
    assert refusal(provider.apf.get(provider.apis_path)) == (401, "CERTIFICATE_UNKNOWN")
    assert provider.amf.get("/logs/v1/apiInvocationLogs").status_code == 404
    new_amf = site.client(renewed[0]["regInfo"]["apiProvCert"], key)
    assert new_amf.get("/logs/v1/apiInvocationLogs").status_code == 404
    assert refusal(provider.amf.delete(provider.path)) == (401, "CERTIFICATE_UNKNOWN")


def test_a_patch_without_new_requests_keeps_the_certificates(provider, af):
    patched = provider.amf.patch(provider.path, json={"apiProvDomInfo": "ours"}, headers=MERGE_PATCH).json()
    assert (patched["apiProvDomInfo"], patched["apiProvFuncs"]) == ("ours", provider.details["apiProvFuncs"])
    patched = af.http.patch(af.path, json={"apiInvokerInformation": "mine"}, headers=MERGE_PATCH).json()
    assert patched == af.details | {"apiInvokerInformation": "mine"}


def test_a_renewal_cannot_take_over_a_foreign_function_or_drop_its_own_manager(site, provider):
    body = renewal(provider, new_key("ec"))
    body["apiProvFuncs"][2]["apiProvFuncId"] = Provider(site).aef_id
    assert refusal(provider.amf.put(provider.path, json=body)) == (400, "INVALID_BODY")
    body = renewal(provider, new_key("ec"))
    del body["apiProvFuncs"][0]
    assert refusal(provider.amf.put(provider.path, json=body)) == (400, "INVALID_BODY")


@pytest.mark.parametrize("leaving", ["provider", "aef"])
def test_apis_and_contexts_leave_with_their_provider(provider, af, leaving):
    api = provider.publish()
    af.secure(api)
    if leaving == "provider":
        assert provider.amf.delete(provider.path).status_code == 204
    else:
        body = {"apiProvFuncs": provider.details["apiProvFuncs"][:2]}
        assert provider.amf.patch(provider.path, json=body, headers=MERGE_PATCH).status_code == 200
    assert af.names(api_name=api["apiName"]) == []
    assert refusal(af.token(api)) == (400, "invalid_scope")
    assert provider.aef.get(af.context_path).status_code == 401


def test_an_api_is_published_read_changed_and_withdrawn(provider, af):
    api = provider.publish(serviceAPICategory="qos")
    path = f"{provider.apis_path}/{api['apiId']}"
    assert provider.apf.get(provider.apis_path).json() == [provider.apf.get(path).json()] == [api]
    again = provider.description(api["apiName"])
    assert refusal(provider.apf.post(provider.apis_path, json=again)) == (403, "ALREADY_PUBLISHED")
    af.secure(api)
    patch = {"description": "new"}
    assert provider.apf.patch(path, json=patch, headers=MERGE_PATCH).json() == api | patch
    assert provider.apf.put(path, json=again).json()["apiId"] == api["apiId"]
    assert provider.allowed(api) == [af.id]
    provider.apf.put(path, json=provider.description(api["apiName"], ["PKI"]))
    assert provider.allowed(api) == []
    assert [provider.apf.delete(path).status_code for _ in range(2)] == [204, 404]


def test_a_provider_cannot_publish_for_or_touch_another(site, provider):
    other = Provider(site)
    assert refusal(provider.apf.post(provider.apis_path, json=other.description("x"))) == (
        400,
        "INVALID_BODY",
    )
    assert provider.apf.delete(f"{provider.apis_path}/{other.publish()['apiId']}").status_code == 404


@pytest.mark.parametrize("name", ["a,b", "a;AEF1:b", "a b", "a\n", ""])
def test_an_api_name_cannot_widen_a_scope(provider, name):
    response = provider.apf.post(provider.apis_path, json=provider.description(name))
    assert response.json()["invalidParams"][0]["param"] == "/apiName"


def test_discovery_filters(provider, af):
    first, second = unique("a"), unique("b")
    provider.publish(first, serviceAPICategory="qos", apiSuppFeats="5")
    provider.publish(second, shareableInfo={"isShareable": False})

    def names(**filters):
        return af.names(aef_id=provider.aef_id, **filters)

    assert (
        names()
        == names(api_version="v1", protocol="HTTP_1_1", comm_type="REQUEST_RESPONSE")
        == [first, second]
    )
    assert names(api_name=first) == names(api_cat="qos") == names(api_supported_features="4") == [first]
    assert names(api_version="v2") == names(data_format="XML") == names(api_supported_features="2") == []
    (found,) = af.discover(api_name=second).json()["serviceAPIDescriptions"]
    assert "shareableInfo" not in found
    assert found["aefProfiles"][0]["securityMethods"] == ["OAUTH", "PKI"]
    assert refusal(af.discover(service_kpis="x")) == (400, "INVALID_QUERY")


def test_an_invoker_renews_its_certificate_and_offboards(site, provider, af):
    api, key = provider.publish(), new_key("ec")
    af.secure(api)
    certificate = af.http.put(af.path, json=enrolment(key)).json()["onboardingInformation"][
        "apiInvokerCertificate"
    ]
    old, af.http = af.http, site.client(certificate, key)
    assert af.token(api).status_code == 200
    assert old.delete(af.path).status_code == 401
    assert af.http.delete(af.path).status_code == 204
    assert refusal(af.token(api)) == (400, "invalid_client")
    assert refusal(provider.aef.get(af.context_path)) == (404, "INVOKER_NOT_FOUND")
    assert provider.allowed(api) == []


def test_a_credential_onboards_a_bounded_number_of_invokers(start_site):
    site = start_site(invokers_per_credential=1)
    first = Af(site)
    response = site.client().post(INVOKERS, json=enrolment(first.key), headers=site.bearer(first.credential))
    assert refusal(response) == (403, "LIMIT_REACHED")
    first.http.delete(first.path)
    assert Af(site, first.credential).id != first.id
