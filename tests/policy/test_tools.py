import json

import jsonschema_rs
import pytest

from nefgate.files.errors import FileError
from nefgate.files.yaml import load_yaml
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.policy_tools.explain import explain
from tests.harness import Gateway
from tests.policy.support import CONFIG, TI, one_af, run

FULL = CONFIG / "policy-full.yaml"
READ = f"invoker: INV42, method: GET, api: {TI}"


@pytest.mark.parametrize("name", ["policy.yaml", "policy-full.yaml"])
def test_the_example_policies_draw_no_warning(name):
    assert "0 warnings" in run("check", CONFIG / name, "--strict").stdout


def test_explain_fills_in_the_af_as_af_call_does(tmp_path):
    (path := tmp_path / "policy.yaml").write_text(
        "afs: {a: {invokers: [i], allow: [{apis: ['*']}], ues: ['*']}}"
    )
    asked = ["-p", path, "--af", "a", "POST", "/3gpp-ueid/v1/retrieve", "--body"]
    body = '{"afId": "%s", "ueIpAddr": {"ipv4Addr": "10.70.0.1"}}'
    assert "ALLOW" in run("explain", *asked, body % "{afId}").stdout
    assert "AF_ID_MISMATCH" in run("explain", *asked, body % "b").stdout


def test_check_fails_on_a_warning_only_when_strict(tmp_path):
    (path := tmp_path / "policy.yaml").write_text("afs:\n  a: {invokers: [i]}\n")
    assert f"warning: {path}:2: afs.a.allow: nothing is granted" in run("check", path).stdout
    run("check", path, "--strict", status=1)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (f"{READ}, expect: deny", "expected deny, got allow by profiles.partner.allow[0] ("),
        (f"{READ}, af_id: b, expect: deny, cause: AF_EXPIRED", "expected cause AF_EXPIRED"),
        (
            f"af: video-co, method: GET, path: '/{TI}/v1/{{afId}}/subscriptions', expect: deny",
            "expected deny, got allow",
        ),
        (f"{READ}, expect: allow, rule: other", "expected rule other"),
        (f"{READ}, expect: allow, shadow: [x]", "expected the shadow rules ['x'], got []"),
        (f"invoker: INV24, method: GET, api: {TI}, expect: deny", "no invoker INV24"),
        (f"invoker: INV42, method: GET, api: {TI}s, expect: deny", f"did you mean {TI}?"),
        (f"invoker: INV42, method: GET, path: /{TI}/v2/x, expect: deny", "never reaches a policy decision"),
    ],
)
def test_a_failing_case_is_reported_with_its_line(tmp_path, case, message):
    (path := tmp_path / "cases.yaml").write_text(f"cases:\n  - {{name: it, {case}}}\n")
    output = run("test", path, "--policy", FULL, status=1).stdout
    assert f"{path}:2: " in output
    assert message in output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cases: []", "at least 1 item"),
        (f"cases: [{{name: a, method: GET, api: {TI}, expect: deny}}]", "`invoker` is required"),
        (f"cases: [{{name: a, {READ}, path: /x, expect: deny}}]", "either `path`"),
        (f"cases: [{{name: a, {READ}, ues: [msisdn-49*], expect: deny}}]", "is a pattern"),
    ],
)
def test_a_file_of_cases_that_would_prove_nothing_is_refused(tmp_path, text, message):
    (path := tmp_path / "cases.yaml").write_text(text)
    with pytest.raises(FileError, match=message):
        run("test", path, "--policy", FULL)


def test_explain_uses_a_configurations_subscribers_without_its_keys(tmp_path):
    text = "afs:\n  a:\n    invokers: [i]\n    allow: [{apis: ['*']}]\n    ues: ['*']\n"
    gateway = Gateway(tmp_path, policy=text + "    deny: [{ues: [msisdn-491700000001]}]")
    gateway.close()
    (tmp_path / "server.key").unlink()
    request = ("explain", "POST", TI, "--invoker", "i", "--ue", "extid-one@video.example", "--json")
    answer = json.loads(run(*request, "-c", gateway.config_path).stdout)
    assert (answer["verdict"], answer["rule"], answer["line"]) == ("deny", "afs.a.deny[0]", 6)
    assert "404" in answer["notes"][0]
    alone = json.loads(run(*request, "-p", tmp_path / "policy.yaml").stdout)
    assert alone["verdict"] == "allow"
    assert "not known here" in alone["notes"][0]


def test_explain_reads_a_body_as_the_gateway_does():
    request = ("explain", "POST", f"https://nef.example/{TI}/v1/video-co/subscriptions", "--invoker", "INV42")
    result = run(*request, "-p", FULL, "--body", '{"dnn": "edge", "dnn": "ims"}', status=1)
    assert "/dnn is given more than once" in result.stderr


@pytest.mark.parametrize(
    "question",
    [
        {},
        {"method": "GET", "api": TI},
        {"method": "GET", "api": TI, "invoker": "i", "source": "nowhere"},
        {"method": "GET", "api": TI, "invoker": "i", "time": "0001-01-01"},
        {"method": "POST", "path": f"/{TI}/v1/a/subscriptions", "invoker": "i", "body": "{"},
        {"method": "GET", "path": "%", "invoker": "i"},
    ],
)
def test_a_bad_question_from_the_console_is_answered_as_data(question):
    answer = explain(one_af("time_windows: [00:00-24:00 America/New_York]"), load_catalogue(), question)
    assert json.loads(json.dumps(answer))["verdict"] == "invalid"
    assert answer["reason"]


def test_diff_says_which_lines_of_a_log_it_could_not_read(tmp_path):
    (log := tmp_path / "audit.jsonl").write_text('{"time": "2027-\n[]\n\n{"level": "info"}\n')
    output = run("diff", FULL, FULL, "--audit", log).stdout
    assert "No AF gains or loses anything." in output
    assert "3 x the line is not a whole audit line\n      (line 1), (line 2), (line 4)" in output


@pytest.mark.parametrize(
    ("kind", "name"),
    [("policy", "policy.yaml"), ("policy", "policy-full.yaml"), ("tests", "policy-tests.yaml")],
)
def test_a_schema_accepts_its_examples_and_not_a_misspelt_key(kind, name):
    validator = jsonschema_rs.validator_for(json.loads(run("schema", kind).stdout))
    validator.validate(data := load_yaml(CONFIG / name).data)
    assert not validator.is_valid({**data, "afz": {}})


def test_the_configurations_schema_accepts_a_working_configuration(tmp_path):
    gateway = Gateway(tmp_path, audit={"file": "a", "key": {"env": "KEY"}})
    gateway.close()
    validator = jsonschema_rs.validator_for(json.loads(run("schema", "config").stdout))
    validator.validate(gateway.config)
    assert not validator.is_valid({**gateway.config, "listen": {"prot": 1}})


def test_a_misspelt_invoker_does_not_pass_as_a_refusal_by_the_default_profile(tmp_path):
    case = f"name: it, invoker: INV24, method: DELETE, api: {TI}, expect: deny"
    path, options = tmp_path / "cases.yaml", ("--policy", CONFIG / "policy.yaml")
    path.write_text(f"cases: [{{{case}}}]")
    assert "no AF lists the invoker INV24" in run("test", path, *options, status=1).stdout
    path.write_text(f"cases: [{{{case}, cause: METHOD_NOT_ALLOWED_BY_POLICY}}]")
    assert "1 passed" in run("test", path, *options).stdout


def test_explain_names_a_url_that_leads_nowhere():
    output = run("explain", "GET", "http://[x/a", "--invoker", "INV42", "--policy", FULL, status=1).output
    assert "404" in output
