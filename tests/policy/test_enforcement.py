"""Policy in a running gateway, and what its audit log can tell afterwards."""

import copy
import json
import re

import pytest
import yaml

from nefgate.gateway.records.audit import keyed_hash
from tests.harness import GPSI, Gateway, eventually, influence
from tests.policy.support import QOS, TI, run

KEY = "an audit key for these tests"
PATH = f"/{TI}/v1/video-co/subscriptions"
POLICY = {
    "deny": [{"name": "protected", "ues": ["msisdn-491700000002"]}],
    "afs": {
        "video-co": {
            "invokers": ["INV42"],
            "allow": [{"apis": [TI, QOS]}],
            "deny": [
                {"name": "trial", "dnns": ["edge"], "shadow": True},
                {"name": "watch", "methods": ["DELETE"], "shadow": True},
            ],
            "ues": ["msisdn-4917*", "extid-*@video.example", "10.70.0.0/24"],
            "dnns": ["internet", "edge"],
            "qos_references": ["gold"],
            "services": {"live": {"dnn": "edge", "slice": "2-00000a"}},
            "callbacks": ["https://hooks.example/a/", "http://127.0.0.1:*/"],
        },
        "far-co": {"invokers": ["FAR"], "allow": [{"apis": ["*"]}], "sources": ["192.0.2.0/24"]},
        "slow-co": {"invokers": ["SLOW"], "allow": [{"apis": ["*"]}], "limits": [{"rate": "1/day"}]},
    },
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    audit = {"file": "audit.jsonl", "key": KEY}
    with Gateway(tmp_path_factory.mktemp("policy"), policy=POLICY, audit=audit) as gateway:
        yield gateway


@pytest.fixture
def af(gateway):
    gateway.upstream.reset()
    return gateway.client()


def audited(gateway, response):
    def line():
        lines = (gateway.directory / "audit.jsonl").read_text().split("\n")[:-1]
        return next((each for each in lines if response.headers["x-request-id"] in each), None)

    return json.loads(eventually(line))


def test_the_error_the_audit_line_and_the_metric_share_one_rule(gateway, af):
    labels = {"af": "video-co", "rule": "afs.video-co.dnns", "cause": "DNN_NOT_ALLOWED"}
    before = gateway.metric("nefgate_policy_refusals_total", **labels)
    response = af.post(PATH, json=influence(dnn="ims"))
    problem, line = response.json(), audited(gateway, response)
    assert (response.status_code, problem["invalidParams"][0]["param"]) == (403, "/dnn")
    assert (problem["rule"], problem["cause"]) == (labels["rule"], labels["cause"])
    assert (
        line.items() >= {**labels, "verdict": "deny", "invoker": "INV42", "reason": problem["detail"]}.items()
    )
    assert gateway.metric("nefgate_policy_refusals_total", **labels) == before + 1
    assert gateway.upstream.requests == []


def test_a_forwarded_header_from_a_stranger_does_not_change_the_source(gateway):
    headers = {"X-Forwarded-For": "192.0.2.1"}
    response = gateway.client("FAR").get(f"/{TI}/v1/far-co/subscriptions", headers=headers)
    assert response.json()["cause"] == "SOURCE_NOT_ALLOWED"


def test_a_request_without_a_qos_reference_does_not_escape_the_list(af):
    body = {
        "ueIpv4Addr": "10.70.0.1",
        "dnn": "internet",
        "notificationDestination": "http://127.0.0.1:9/",
        "flowInfo": [{"flowId": 1, "flowDescriptions": ["permit out ip from 192.0.2.1 to 10.70.0.1"]}],
    }
    path = f"/{QOS}/v1/video-co/subscriptions"
    assert af.post(path, json={**body, "qosReference": "gold"}).status_code == 201
    own_rates = {"tscQosReq": {"reqGbrDl": "1 Gbps"}}
    for request in (body, body | own_rates, body | own_rates | {"qosReference": "gold"}):
        assert af.post(path, json=request).json()["cause"] == "QOS_REFERENCE_NOT_ALLOWED"


def test_a_service_id_is_mapped_on_the_way_in_and_hidden_on_the_way_out(gateway, af):
    response = af.post(PATH, json=influence(afServiceId="live", dnn=None, snssai=None))
    sent = gateway.upstream.last.json
    assert (sent["dnn"], sent["snssai"]) == ("edge", {"sst": 2, "sd": "00000a"})
    assert response.status_code == 201
    assert not {"dnn", "snssai"} & response.json().keys()


def test_a_service_id_where_no_backend_reads_it_does_not_stand_for_a_dnn(gateway, af):
    response = af.post(PATH, json=influence(dnn=None, snssai=None, extra={"afServiceId": "live"}))
    assert response.json()["cause"] == "DNN_NOT_ALLOWED"


def test_a_denied_ue_under_its_other_name_looks_like_no_subscriber(gateway, af):
    denied = af.post(PATH, json=influence(gpsi="extid-two@video.example"))
    unknown = af.post(PATH, json=influence(gpsi="extid-nobody@video.example"))
    assert (denied.status_code, denied.json()) == (404, unknown.json())
    assert (audited(gateway, denied)["rule"], audited(gateway, unknown)["rule"]) == ("protected", None)
    assert gateway.upstream.requests == []


@pytest.mark.parametrize("rule", ["trial", "watch"])
def test_a_shadow_rule_is_counted_once_and_refuses_nothing(gateway, af, rule):
    before = gateway.metric("nefgate_policy_shadow_matches_total", rule=rule, verdict="deny")
    response = af.post(PATH, json=influence(dnn="edge")) if rule == "trial" else af.delete(f"{PATH}/1")
    line = audited(gateway, response)
    assert response.is_success
    assert (line["verdict"], line["shadow"]) == ("allow", [rule])
    assert gateway.metric("nefgate_policy_shadow_matches_total", rule=rule, verdict="deny") == before + 1


def test_refusals_by_other_stages_are_audited_too(gateway):
    stranger = audited(gateway, gateway.client(None).get(PATH))
    assert (stranger["verdict"], stranger["status"], stranger["invoker"]) == ("deny", 401, None)
    slow = gateway.client("SLOW")
    last = [slow.get(f"/{TI}/v1/slow-co/subscriptions") for _ in range(3)][-1]
    line = audited(gateway, last)
    assert (line["verdict"], line["status"], line["rule"]) == ("deny", 429, last.json()["rule"])


def test_a_ue_reaches_the_audit_log_only_as_a_keyed_hash_wherever_it_is_written(gateway, af):
    assert audited(gateway, af.post(PATH, json=influence()))["policy"]["named"]["ue"] == [
        keyed_hash(KEY.encode(), GPSI)
    ]
    for name in ("491700000001", GPSI, "one@video.example", "10.70.0.77", "imsi-001010000000001"):
        bodies = [
            *(
                influence(**{member: name})
                for member in ("gpsi", "dnn", "afServiceId", "qosReference", "afId")
            ),
            influence(gpsi=None, ipv4Addr=name),
            influence(**{name: {"dnn": 7}}),
            influence(notificationDestination=f"https://hooks.example/a/{name}?ue={name}"),
            influence(notificationDestination=f"https://{name}/"),
        ]
        responses = [af.post(PATH, json=body) for body in bodies]
        responses += [af.get(f"/{TI}/v1/{name}/subscriptions"), af.get(f"{PATH}/{name}?gpsi={name}")]
        audited(gateway, responses[-1])
    log = (gateway.directory / "audit.jsonl").read_text()
    assert not re.search(r"4917000000|one@|10\.70\.0\.77|00101000", log)


@pytest.fixture(scope="module")
def recorded(gateway):
    af = gateway.client()
    responses = {
        "number": af.post(PATH, json=influence()),
        "name": af.post(PATH, json=influence(gpsi="extid-one@video.example", dnn="edge")),
        "address": af.post(PATH, json=influence(gpsi=None, ipv4Addr="10.70.0.9")),
        "outsider": af.post(PATH, json=influence(gpsi="msisdn-33600000000")),
        "alias": af.post(PATH, json=influence(gpsi="extid-two@video.example")),
        "service": af.post(PATH, json=influence(afServiceId="live", dnn=None, snssai=None)),
        "callback": af.post(PATH, json=influence(notificationDestination="https://hooks.example/b/")),
        "api": af.get("/3gpp-monitoring-event/v1/video-co/subscriptions"),
        "stranger": gateway.client(None).get(PATH),
    }
    lines = {name: audited(gateway, response) for name, response in responses.items()}
    # Each request is called by its name, so that the report can be read back.
    text = "".join(json.dumps(line | {"request_id": name}) + "\n" for name, line in lines.items())
    gateway.write("recorded.jsonl", text)
    gateway.write("old.yaml", POLICY)
    return gateway


@pytest.mark.parametrize(
    ("change", "with_key", "changed", "unknown"),
    [
        ({}, True, "", ""),
        ({}, False, "", ""),
        ({"dnns": ["internet"]}, True, "name service", "callback outsider"),
        ({"dnns": ["internet"]}, False, "name service", "alias callback outsider"),
        ({"ues": ["extid-*"]}, True, "address number service", "outsider"),
        ({"ues": ["extid-*"]}, False, "", "address alias callback name number outsider service"),
        ({"deny": [{"ues": [GPSI]}]}, True, "name number service", "outsider"),
        ({"allow": [{"apis": ["*"]}]}, True, "", "api"),
        ({"suspended": True}, False, "address name number service", ""),
    ],
)
def test_diff_replays_what_it_can_and_names_what_it_cannot(recorded, change, with_key, changed, unknown):
    new = copy.deepcopy(POLICY)
    new["afs"]["video-co"] |= change
    folder = recorded.directory
    config = ["-c", recorded.config_path] if with_key else []
    files = (folder / "old.yaml", recorded.write("new.yaml", new), "--audit", folder / "recorded.jsonl")
    replayable, _, rest = run("diff", *files, "--all", *config).stdout.partition("Cannot be replayed:")
    assert "Of 9 recorded requests" in replayable
    assert "1 never reached the policy" in replayable
    assert sorted(re.findall(r"(\w+) \(line", replayable)) == changed.split()
    assert sorted(re.findall(r"(\w+) \(line", rest)) == unknown.split()


def test_a_broken_or_half_written_policy_leaves_the_last_good_one_in_force(tmp_path):
    whole = yaml.safe_dump(POLICY) + "...\n"  # the keys are sorted, so `deny` comes last
    with Gateway(tmp_path, policy=whole) as gateway:
        af = gateway.client()

        def answer():
            return af.post(PATH, json=influence(gpsi="msisdn-491700000002")).status_code

        gateway.write("policy.yaml", whole[: whole.index("\ndeny:")])
        eventually(lambda: "half-written" in gateway.stderr)
        gateway.write("policy.yaml", "afs:\n  video-co:\n    invoker: [INV42]\n...\n")
        eventually(lambda: "policy.yaml:3" in gateway.stderr)
        assert (answer(), gateway.metric("nefgate_reload_ok", part="policy")) == (403, 0)
        gateway.write("policy.yaml", whole.replace("491700000002", "491700000009"))
        eventually(lambda: answer() == 201)
        eventually(lambda: gateway.metric("nefgate_reload_ok", part="policy") == 1)
