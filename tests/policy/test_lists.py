"""`ues_from`: lists of UEs in files, and what one denied number does to requests for any UE."""

import json

import pytest

from nefgate.files.errors import FileError
from nefgate.policies.diff import diff
from nefgate.policies.lint import warnings
from nefgate.policies.load import load_policy
from tests.harness import GPSI, Gateway, eventually, influence
from tests.policy.support import APIS, TI, ask, run

AF = {"invokers": ["i"], "allow": [{"apis": ["*"]}]}
OPT_OUT = {"deny": [{"name": "opt-out", "ues_from": "list.csv"}], "afs": {"a": AF | {"ues": ["*"]}}}
CUSTOMERS = {"afs": {"a": AF | {"ues_from": "list.csv"}}}
ANY_UE = AF | {"any_ue": True, "dnns": ["x"]}


def load(folder, written, listed=None, earlier=None):
    folder.mkdir(exist_ok=True)
    if listed is not None:
        (folder / "list.csv").write_bytes(listed if isinstance(listed, bytes) else listed.encode())
    (folder / "policy.yaml").write_text(json.dumps(written))
    return load_policy(folder / "policy.yaml", APIS, earlier)


def allows(policy, ue):
    return ask(policy, ("address" if ue[0].isdigit() else "ue", ue)).allowed


@pytest.mark.parametrize(
    "listed",
    [
        "msisdn,external_id\n491700000001,\n,Cam@Video.example\n",
        "Opt-outs\r\n\r\nName;MSISDN;External ID\r\nA;+49 170 0000001;Cam@video.example\r\n".encode("utf-16"),
        "supi,msisdn,external_id\n001010000000001,0049 170 0000001,Cam@video.example\n",
        "# one on each line\nmsisdn-491700000001\n\nextid-Cam@video.example\n...\n",
        "491700000001\nCam@video.example",
        "ue\n491700000001\nCam@video.example\n" + "".join(f"4466{number:08}\n" for number in range(4000)),
    ],
    ids=range(6),
)
def test_a_list_grants_and_denies_its_ues(tmp_path, listed):
    granting, denying = load(tmp_path, CUSTOMERS, listed), load(tmp_path, OPT_OUT)
    for ue in (GPSI, "extid-Cam@VIDEO.example"):
        assert (allows(granting, ue), allows(denying, ue)) == (True, False)
    assert (allows(granting, GPSI[:-1]), allows(denying, GPSI[:-1])) == (False, True)
    for odd in ("extid-cam@video.example", "extid-Cam@video.example.", "msisdn-00491700000001"):
        assert (allows(granting, odd), allows(denying, odd)) == (False, False)


def test_a_list_may_hold_patterns_and_addresses(tmp_path):
    policy = load(tmp_path, CUSTOMERS, "msisdn-4917*\n10.70.0.0/16\n")
    assert [allows(policy, ue) for ue in (GPSI, "10.70.0.1", "10.71.0.1")] == [True, True, False]


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("", "is empty"),
        ("supi\n001010000000001\n", "no header row"),
        ("msisdn\n4.917E+11\n", ":2: msisdn is in scientific notation"),
        ("name,msisdn\nA,491700000001\nB,\n", ":3: names no UE"),
        ("ue\nimsi-001010000000001\n", ":2: ue is a SUPI"),
        ("ue\n49170000*1\n", ":2: is no UE"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line_and_without_its_numbers(tmp_path, listed, message):
    with pytest.raises(FileError, match=message) as raised:
        load(tmp_path, OPT_OUT, listed)
    assert "0000" not in str(raised.value)


@pytest.mark.parametrize("broken", ["", "msisdn\n", "msisdn\n49170000", "msisdn\nnobody\n", None])
def test_a_broken_or_emptied_list_stays_in_force_and_the_policy_still_changes(tmp_path, broken):
    earlier = load(tmp_path, OPT_OUT, "msisdn\n491700000001\n")
    if broken is None:
        (tmp_path / "list.csv").unlink()
    policy = load(tmp_path, OPT_OUT | {"afs": {**OPT_OUT["afs"], "b": {}}}, broken, earlier)
    assert policy.stale
    assert not allows(policy, GPSI)
    assert "b" in policy.afs


def test_an_end_mark_empties_a_list_and_then_shows_a_cut(tmp_path):
    emptied = load(tmp_path, OPT_OUT, "msisdn\n...\n", load(tmp_path, OPT_OUT, "msisdn\n491700000001\n"))
    assert allows(emptied, GPSI)
    assert any("lists nobody" in fault.message for fault in warnings(emptied, APIS))
    assert "half-written" in load(tmp_path, OPT_OUT, "msisdn\n441700000003\n", emptied).stale[0].message


def test_check_warns_of_a_column_of_numbers_that_is_not_read(tmp_path):
    policy = load(tmp_path, OPT_OUT, "msisdn,second line\n491700000001,491700000002\n")
    assert any('"second line", is ignored' in fault.message for fault in warnings(policy, APIS))


def test_either_key_of_an_af_replaces_both_of_its_profile(tmp_path):
    def under(profile, own):
        return load(tmp_path, {"profiles": {"p": profile}, "afs": {"a": AF | own | {"profile": "p"}}}, GPSI)

    assert allows(under({"ues_from": "list.csv"}, {}), GPSI)
    assert not allows(under({"ues_from": "list.csv"}, {"ues": []}), GPSI)
    assert not allows(under({"ues": ["*"]}, {"ues_from": "list.csv"}), "msisdn-441700000003")


def test_diff_and_explain_tell_of_lists(tmp_path):
    old, new = "491700000001\n491700000002\n", "491700000001\n491700000003\n"
    changes = diff(load(tmp_path / "a", CUSTOMERS, old), load(tmp_path / "b", CUSTOMERS, new), APIS)
    assert changes == [(["a"], ["gains 1 UE listed in list.csv", "loses 1 UE listed in list.csv"])]
    ((_, sentences),) = diff(load(tmp_path / "a", OPT_OUT), load(tmp_path / "b", OPT_OUT), APIS)
    assert [sentence[:5] for sentence in sentences] == ["loses", "gains"]
    said = run("explain", "-p", tmp_path / "a/policy.yaml", "--invoker", "i", "POST", TI, "--ue", GPSI).output
    assert "DENY DENIED_BY_RULE by opt-out" in said
    assert "list.csv (`ues_from` of opt-out) lists a UE" in said


def test_check_and_diff_say_when_one_denied_number_blocks_a_partner(tmp_path):
    def policy(partner, *deny):
        return load(tmp_path, {"deny": list(deny), "afs": {"a": partner}})

    one = {"name": "one", "ues": [GPSI]}
    blocked = policy(ANY_UE, one)
    assert not ask(blocked, ("any_ue", True), ("dnn", "x")).allowed
    assert any("blocks every request for any UE by a" in fault.message for fault in warnings(blocked, APIS))
    ((_, sentences),) = diff(policy(ANY_UE), blocked, APIS)
    assert sentences[0].startswith("loses every request for any UE on every API: deny rule one")
    for earlier in (policy(ANY_UE | {"any_ue": False}, one), policy(ANY_UE, {"any_ue": True})):
        ((_, sentences),) = diff(earlier, blocked, APIS)
        assert not any(sentence.startswith("gains") for sentence in sentences), sentences


def test_a_running_gateway_follows_its_list(tmp_path):
    terms = {"invokers": ["INV42"], "allow": [{"apis": ["*"]}], "ues": ["*"], "callbacks": ["*"]}
    listed = tmp_path / "opt-out.csv"
    listed.write_text("msisdn\n")
    policy = {"deny": [{"ues_from": str(listed)}], "afs": {"video-co": terms}}
    with Gateway(tmp_path, policy=policy) as gateway:

        def status():
            return gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=influence()).status_code

        assert status() == 201
        listed.write_text("msisdn\n491700000001\n")
        eventually(lambda: status() == 403)
        listed.write_text("")
        eventually(lambda: gateway.metric("nefgate_reload_ok", part="policy") == 0)
        assert status() == 403
