"""Every key of an AF and of a deny rule has an effect. A key without a case here fails."""

import json
from pathlib import Path

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.policy_tools.explain import explain
from nefgate.gateway.policy_tools.question import Question
from nefgate.policies.conditions import CONDITIONS, About, check_schema
from nefgate.policies.decide import decide
from nefgate.policies.diff import diff
from nefgate.policies.schema import AfEntry, AllowRule, DenyRule
from tests.policy.support import APIS, QOS, TI, policy

AF = {"invokers": ["i"], "allow": [{"apis": ["*"]}], "ues": ["*"], "any_ue": True}
REQUEST = {
    "invoker": "i",
    "api": TI,
    "method": "POST",
    "source": "192.0.2.1",
    "time": "2027-03-01T12:00:00Z",
    "ues": ["msisdn-491700000001"],
    "dnns": ["ims"],
    "slices": ["1"],
    "qos_references": ["gold"],
    "monitoring_types": ["LOCATION_REPORTING"],
    "af_service_ids": ["video"],
    "callbacks": ["https://af.example.com/events"],
}
GERMAN, BRITISH = (str(Path(__file__).with_name(name)) for name in ("german.csv", "british.csv"))
FOR_ANY_UE = {"ues": [], "any_ue": True}

# For each key: a value that allows the request, a value that refuses it, and how the request differs.
AF_CASES = {
    "invokers": (["i"], ["j"], {}),
    "profile": ("open", "closed", {}),
    "allow": ([{"apis": [TI]}], [{"apis": [QOS]}], {}),
    "deny": ([], [{"dnns": ["ims"]}], {}),
    "ues": (["msisdn-49*"], ["msisdn-44*"], {}),
    "ues_from": (GERMAN, BRITISH, {}),
    "any_ue": (True, False, FOR_ANY_UE),
    "may_learn": (["ims_identities"], ["msisdn"], {"api": "3gpp-ims-ee"}),
    "dnns": (["ims"], ["edge"], {}),
    "slices": (["1"], ["2"], {}),
    "qos_references": (["gold"], ["silver"], {}),
    "monitoring_types": (["LOCATION_REPORTING"], ["ROAMING_STATUS"], {}),
    "services": ({"video": {"dnn": "ims"}}, {"voice": {"dnn": "ims"}}, {}),
    "callbacks": (["https://af.example.com/"], ["https://other.example.com/"], {}),
    "callback_networks": (["10.0.0.0/8"], [], {"callbacks": ["https://10.0.0.1/events"]}),
    "sources": (["192.0.2.0/24"], ["198.51.100.0/24"], {}),
    "time_windows": (["11:00-13:00"], ["01:00-02:00"], {}),
    "security_methods": (["OAUTH"], ["PKI"], {}),
    "certificate_bound": (False, True, {}),
    "expires": ("2028-01-01", "2027-01-01", {}),
    "suspended": (False, True, {}),
}
OTHER_CAUSES = {"invokers": "INVOKER_UNKNOWN", "profile": "AF_SUSPENDED", "deny": "DENIED_BY_RULE"}
DENY_CASES = {
    "apis": ([QOS], [TI], {}),
    "methods": (["DELETE"], ["POST"], {}),
    "sources": (["198.51.100.0/24"], ["192.0.2.0/24"], {}),
    "time_windows": (["01:00-02:00"], ["11:00-13:00"], {}),
    "security_methods": (["PKI"], ["OAUTH"], {}),
    "ues": (["msisdn-44*"], ["msisdn-49*"], {}),
    "ues_from": (BRITISH, GERMAN, {}),
    "any_ue": (None, True, FOR_ANY_UE),  # it cannot be false, so None stands for no rule
    "dnns": (["edge"], ["ims"], {}),
    "slices": (["2"], ["1"], {}),
    "qos_references": (["silver"], ["gold"], {}),
    "monitoring_types": (["ROAMING_STATUS"], ["LOCATION_REPORTING"], {}),
}
# The gateway acts on these after the decision, and reads them from the AF's attribute of the same name.
GATEWAY_CASES = {
    "limits": [{"rate": "5/second"}],
    "pseudonyms": True,
    "destinations": {"3gpp-ueid": "https://af.example.com/"},
}
ON_THE_CALL = {"sources", "time_windows", "security_methods", "certificate_bound"}


@pytest.fixture(scope="module")
def catalogue():
    return load_catalogue(())


def af_with(**keys):
    profiles = {"open": {}, "closed": {"suspended": True}}
    keys |= {"ues": []} if "ues_from" in keys else {}
    return policy(json.dumps({"profiles": profiles, "afs": {"a": AF | keys}}))


def denying(key, value, **more):
    return af_with(deny=[] if value is None else [{key: value, **more}])


def decide_live(loaded, catalogue, changes):
    question = Question.model_validate(REQUEST | changes)
    operation, request = question.head(catalogue)
    request.content, request.live = question.content(catalogue, operation), True
    return decide(loaded, request)


def assert_refuses_and_shows_in_diff(allowing, refusing, catalogue, changes, cause):
    assert explain(allowing, catalogue, REQUEST | changes)["verdict"] == "allow"
    answer = explain(refusing, catalogue, REQUEST | changes)
    assert (answer["verdict"], answer["cause"]) == ("deny", cause)
    for old, new, verb in ((allowing, refusing, "loses"), (refusing, allowing, "gains")):
        ((_, sentences),) = diff(old, new, APIS)
        assert any(sentence.startswith(verb) for sentence in sentences), sentences


@pytest.mark.parametrize("key", sorted(AfEntry.model_fields.keys() - GATEWAY_CASES.keys() - {"shadow"}))
def test_every_key_of_an_af_refuses_something_and_shows_in_diff(key, catalogue):
    allows, refuses, changes = AF_CASES[key]
    cause = OTHER_CAUSES.get(key) or CONDITIONS[key].refusal.cause
    allowing, refusing = af_with(**{key: allows}), af_with(**{key: refuses})
    assert_refuses_and_shows_in_diff(allowing, refusing, catalogue, changes, cause)


@pytest.mark.parametrize("key", sorted(DenyRule.model_fields.keys() - {"name", "shadow"}))
def test_every_key_of_a_deny_rule_refuses_something_and_shows_in_diff(key, catalogue):
    allows, refuses, changes = DENY_CASES[key]
    refusing = denying(key, refuses)
    assert_refuses_and_shows_in_diff(denying(key, allows), refusing, catalogue, changes, "DENIED_BY_RULE")
    shadowed = denying(key, refuses, name="trial", shadow=True)
    assert_refuses_and_shows_in_diff(shadowed, refusing, catalogue, changes, "DENIED_BY_RULE")
    assert explain(shadowed, catalogue, REQUEST | changes)["shadow"] == ["trial"]


@pytest.mark.parametrize("key", [key for key, row in CONDITIONS.items() if row.can_shadow])
def test_a_key_in_shadow_mode_is_counted_and_refuses_once_it_leaves_it(key, catalogue):
    _, refuses, changes = AF_CASES[key]
    shadowed, enforced = af_with(**{key: refuses}, shadow=[key]), af_with(**{key: refuses})
    assert_refuses_and_shows_in_diff(shadowed, enforced, catalogue, changes, CONDITIONS[key].refusal.cause)
    assert explain(shadowed, catalogue, REQUEST | changes)["shadow"] == [f"afs.a.{key}"]


@pytest.mark.parametrize("key", GATEWAY_CASES)
def test_a_key_that_the_gateway_acts_on_reaches_it_and_shows_in_diff(key):
    old, new = af_with(), af_with(**{key: GATEWAY_CASES[key]})
    assert not getattr(old.afs["a"], key)
    assert getattr(new.afs["a"], key)
    ((_, (sentence,)),) = diff(old, new, APIS)
    assert key in sentence


@pytest.mark.parametrize("model", [AfEntry, DenyRule, AllowRule])
def test_a_key_that_only_the_schema_has_is_an_error(model):
    keys = {each: list(each.model_fields) for each in (AfEntry, DenyRule, AllowRule)}
    keys[model].append("countries")
    with pytest.raises(TypeError, match=r"disagree .*: countries$"):
        check_schema(*keys.values())


def test_the_table_says_which_conditions_are_about_the_call():
    assert {key for key, row in CONDITIONS.items() if row.about is About.CALL} == ON_THE_CALL


@pytest.mark.parametrize("key", AF_CASES)
def test_a_live_resource_is_held_to_every_key_but_those_on_the_call(key, catalogue):
    allows, refuses, changes = AF_CASES[key]
    assert decide_live(af_with(**{key: allows}), catalogue, changes).allowed
    assert decide_live(af_with(**{key: refuses}), catalogue, changes).allowed == (key in ON_THE_CALL)


@pytest.mark.parametrize("others", [{}, {"dnns": ["ims"]}])
@pytest.mark.parametrize("key", DENY_CASES)
def test_a_deny_rule_with_a_condition_on_the_call_spares_a_live_resource(key, others, catalogue):
    _, refuses, changes = DENY_CASES[key]
    loaded = denying(key, refuses, **others)
    assert explain(loaded, catalogue, REQUEST | changes)["cause"] == "DENIED_BY_RULE"
    assert decide_live(loaded, catalogue, changes).allowed == (key in ON_THE_CALL)
