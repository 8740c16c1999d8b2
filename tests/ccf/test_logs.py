import json

from tests.ccf.support import Provider, refusal
from tests.harness import eventually

AUDIT = "/logs/v1/apiInvocationLogs"


def results(client, **filters):
    response = client.get(AUDIT, params={name.replace("_", "-"): value for name, value in filters.items()})
    if response.status_code == 404:
        return []
    groups = response.raise_for_status().json().get("multipleInvocationLogs") or [response.json()]
    return [entry["result"] for group in groups for entry in group["logs"]]


def test_the_audit_query_filters_a_providers_own_logs(site, provider, af):
    api, other = provider.publish(), Provider(site)
    source = {"ipv4Addr": "192.0.2.1", "port": 80}
    early = {"invocationTime": "2020-01-01T12:00:00+02:00", "srcInterface": source}
    assert provider.log(api, af.id, early, {"result": "201", "operation": "POST"}).status_code == 201
    provider.log(api, "INVgone", {"result": "403"})
    other.log(other.publish(), af.id, {"result": "500"})

    assert results(provider.amf) == results(provider.aef, api_name=api["apiName"]) == ["200", "201", "403"]
    assert results(provider.amf, api_invoker_id=af.id, operation="POST") == ["201"]
    assert results(provider.amf, time_range_end="2020-01-01T10:00:00Z") == ["200"]
    assert results(provider.amf, time_range_start="2020-01-01T10:00:01Z") == ["201", "403"]
    assert results(provider.amf, src_interface=json.dumps(source)) == ["200"]
    assert results(provider.amf, aef_id=other.aef_id) == []
    assert refusal(af.http.get(AUDIT)) == (403, "WRONG_ROLE")
    for query in ("time-range-start=yesterday", "src-interface=[]", 'src-interface={"port":[]}'):
        assert refusal(provider.amf.get(f"{AUDIT}?{query}")) == (400, "INVALID_QUERY")


def test_an_aef_cannot_log_for_another(site, provider):
    assert refusal(provider.log(Provider(site).publish(), "INV1")) == (404, "API_NOT_FOUND")


def test_logs_are_bounded_in_number(start_site):
    provider = Provider(start_site(max_log_entries=2))
    provider.log(provider.publish(), "INV1", *({"result": str(status)} for status in (200, 201, 202)))
    assert results(provider.amf) == ["201", "202"]


def test_logs_are_bounded_in_age(start_site):
    provider = Provider(start_site(log_retention=0.5))
    assert provider.log(provider.publish(), "INV1").status_code == 201
    eventually(lambda: results(provider.amf) == [])


def test_the_operator_queries_logs_and_a_forged_line_stays_text(site, provider):
    api = provider.publish()
    provider.log(
        api,
        "INV1",
        {"invocationTime": "2020-01-01T00:00:00Z"},
        {"resourceName": "a\n\x1b[2Jb", "result": "429"},
    )
    header, line = site.command("logs", "--api", api["apiName"], "--since", "2021-01-01").stdout.splitlines()
    assert header.split() == ["TIME", "INVOKER", "API", "METHOD", "RESOURCE", "RESULT"]
    assert line.split()[1:] == ["INV1", api["apiName"], "GET", r"a\n\x1b[2Jb", "429"]
    (entry,) = json.loads(site.command("logs", "--api", api["apiName"], "--limit", "1", "--json").stdout)
    assert (entry["apiInvokerId"], entry["result"]) == ("INV1", "429")
