"""`nefgate resources`, `nefgate audit search`, and what `policy diff` says of live resources."""

import gzip
import json

import pytest
from typer.testing import CliRunner

from nefgate.cli.main import build_app
from tests.harness import GPSI, SUPI, TI, Answer, Gateway, Upstream, eventually, influence

URL = f"/{TI}/v1/video-co/subscriptions"
OTHER = "msisdn-491700000002"
EXTERNAL = "extid-one@video.example"
TERMS = {
    "invokers": ["INV42"],
    "allow": [{"apis": ["*"]}],
    "ues": ["*"],
    "callbacks": ["http://127.0.0.1:*/"],
}
POLICY = {"afs": {"video-co": TERMS}}
DENYING = {"deny": [{"name": "opt-out", "ues": [EXTERNAL]}], **POLICY}


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, policy=POLICY, audit={"file": "audit.jsonl"}) as gateway:
        yield gateway


@pytest.fixture
def run(tmp_path):
    def run(*arguments, status=0, answer=None):
        arguments = [*map(str, arguments), "-c", str(tmp_path / "nefgate.yaml")]
        result = CliRunner().invoke(build_app(arguments[0]), arguments, input=answer, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return run


def create(gateway, **members):
    body = {key: value for key, value in influence(**members).items() if value is not None}
    created = gateway.client().post(URL, json=body)
    assert created.status_code == 201, created.text
    return created.headers["location"]


def deletions(gateway):
    return [request.path for request in gateway.upstream.requests if request.method == "DELETE"]


def test_frozen_resources_are_foreseen_listed_shown_and_ended(gateway, run, tmp_path):
    first, _ = create(gateway), create(gateway, gpsi=OTHER)
    create(gateway, gpsi=None, ipv4Addr="10.70.0.9")
    assert len(run("resources", "list", "--af", "video-co", "--api", TI, "--json")) == 3
    for name in (GPSI, EXTERNAL, SUPI, "+49 170 0000001"):
        assert [row["ues"] for row in run("resources", "list", "--ue", name, "--json")] == [[GPSI]]
    assert [row["ues"] for row in run("resources", "list", "--ue", "10.70.0.9", "--json")] == [["10.70.0.9"]]
    assert run("resources", "list", "--forbidden", "--json") == []

    proposed = tmp_path / "proposed.yaml"
    proposed.write_text(json.dumps(DENYING))
    assert "would freeze 1 of 3 live resources" in run("policy", "diff", tmp_path / "policy.yaml", proposed)
    (foreseen,) = run("resources", "list", "--policy", proposed, "--json")
    assert (foreseen["state"], foreseen["why"]) == ("frozen", "RESOURCE_FROZEN: opt-out")

    with gateway.reloading("policy"):
        gateway.write("policy.yaml", DENYING)
    assert gateway.client().get(first).status_code == 403
    eventually(lambda: "1 frozen, which may still act" in gateway.admin("/console/state").text)
    refused = eventually(lambda: [line for line in run("audit", "search", "--json") if line.get("frozen")])[0]
    assert (refused["verdict"], refused["rule"], refused["resource"]) == ("deny", "opt-out", foreseen["id"])
    replayed = run("policy", "diff", proposed, proposed, "--audit", tmp_path / "audit.jsonl")
    assert "0 would end differently" in replayed
    assert "its resource was frozen" in replayed

    assert "say which ones" in run("resources", "end", "--yes", status=2)
    assert "cannot be empty" in run("resources", "end", "--af", "", "--api", TI, "--yes", status=2)
    run("resources", "end", "--forbidden", answer="n\n", status=1)
    assert run("resources", "list", "--forbidden", "--json") == [foreseen]
    assert "Ended 1 resource." in run("resources", "end", "--forbidden", answer="y\n")
    assert eventually(lambda: deletions(gateway)) == [foreseen["path"]]
    (ending,) = [line for line in run("audit", "search", "--ue", SUPI, "--json") if line["type"] == "ending"]
    assert (ending["resource"], ending["reason"]) == (foreseen["id"], "operator")
    commands = [line for line in run("audit", "search", "--json") if line["type"] == "command"]
    assert [line["outcome"] for line in commands] == ["aborted", "done"]  # the two mistakes changed nothing


def test_a_resource_that_its_backend_once_denied_is_ended_too(gateway, run):
    link, other = create(gateway), create(gateway, gpsi=OTHER)
    gateway.upstream.answer = Answer(404)  # as while it restarts
    assert [gateway.client().get(each).status_code for each in (link, other)] == [404, 404]
    gateway.upstream.answer = None
    assert run("resources", "list", "--json") == []
    assert run("resources", "end", "--forbidden", "--yes", "--json") == []
    (ended,) = run("resources", "end", "--ue", SUPI, "--yes", "--json")
    assert (ended["ues"], ended["state"]) == ([GPSI], "gone")
    assert eventually(lambda: deletions(gateway)) == [link.removeprefix(gateway.url)]
    assert gateway.client().get(other).status_code == 200


def test_selecting_by_ue_counts_what_may_reach_it_without_naming_it(tmp_path, run):
    with Gateway(tmp_path, policy={"afs": {"video-co": TERMS | {"any_ue": True}}}) as gateway:
        create(gateway), create(gateway, gpsi=OTHER)
        assert "Not selected" not in run("resources", "list", "--ue", GPSI)
        create(gateway, gpsi=None, externalGroupId="fleet@video.example")
        create(gateway, gpsi=None, anyUeInd=True)
        assert [row["ues"] for row in run("resources", "list", "--ue", GPSI, "--json")] == [[GPSI]]
        said = run("resources", "end", "--ue", GPSI, "--yes")
    assert "Ended 1 resource." in said
    assert "Not selected: 2 resources for a group or for any UE" in said


def test_adopting_and_ending_need_no_running_gateway(gateway, run):
    path = f"{URL}/old"
    gateway.stop()
    gateway.upstream.answer = Answer(json=[influence(self=path)])
    assert run("resources", "list", "--json") == []
    said = run("resources", "end", "--adopt", "--api", TI, "--ue", EXTERNAL, "--yes")
    assert "Ended 1 resource.\nStill to be deleted at the backends: 1." in said
    assert [row["state"] for row in run("resources", "list", "--json")] == ["ending"]
    gateway.upstream.answer = Answer(204)
    gateway.start()
    assert eventually(lambda: deletions(gateway)) == [path]
    eventually(lambda: run("resources", "list", "--json") == [])


def test_a_search_finds_all_that_was_done_about_a_subscriber_under_any_name(gateway, run, tmp_path):
    client, log = gateway.client(), tmp_path / "audit.jsonl"
    create(gateway, gpsi=OTHER)
    with Upstream(Answer(204)) as receiver:
        link = create(gateway, notificationDestination=receiver.url, subscribedEvents=["UP_PATH_CHANGE"])
        callback = gateway.upstream.last.json["notificationDestination"]
        assert gateway.client(None).post(callback, json={"subscribedEvent": "UP_PATH_CHANGE"}).is_success
        eventually(lambda: '"delivered"' in log.read_text())
    (tmp_path / "audit.jsonl.1.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.write_text("")
    for method, url, answer in [
        ("GET", link, Answer(json={"afAppId": "player"})),
        ("GET", URL, Answer(json=[{"self": link}])),
        ("PATCH", link, Answer(204)),
        ("DELETE", link, Answer(204)),
    ]:
        gateway.upstream.answer = answer
        body = {"json": {"appReloInd": True}} if method == "PATCH" else {}
        headers = {"content-type": "application/merge-patch+json"}
        assert client.request(method, url, headers=headers, **body).is_success
    assert gateway.client(None).post(callback, json={}).status_code == 404
    eventually(lambda: '"refused","notification_id"' in log.read_text())

    done = ["created", "notification accepted", "notified", "read", "listed", "changed", "deleted"]
    for name in (GPSI, EXTERNAL, SUPI):
        lines = run("audit", "search", "--ue", name, "--af", "video-co", "--since", "1h", "--json")
        assert sorted(line["action"] for line in lines) == sorted([*done, "notification refused"])
    assert len({line["resource"] or line["resources"][0] for line in lines}) == 1
    assert len({line["policy_version"] for line in lines}) == 1
    assert "1700000" not in json.dumps(lines)
    assert "0010100" not in json.dumps(lines)
    assert run("audit", "search", "--ue", GPSI, "--since", "2999-01-01", "--json") == []
    assert run("audit", "search", "--ue", GPSI, "--af", "other", "--json") == []

    created = next(line for line in lines if line["action"] == "created")
    added = ("type", "action", "resource", "policy_version", "ues")
    old = tmp_path / "release.jsonl"
    old.write_text(json.dumps({key: value for key, value in created.items() if key not in added}) + '\n{"cut')
    said = run("audit", "search", "--ue", EXTERNAL, "--file", old)
    assert "created" in said
    assert "1 lines are no whole audit lines" in said
