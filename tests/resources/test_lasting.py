"""What an AF loses stops at once, for the resources that it already holds."""

import asyncio
import json
from contextlib import closing

from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.harness import Answer, eventually, influence
from tests.harness.gateway import SUBSCRIBERS
from tests.notifications.support import arrived, event, notify, policy
from tests.resources.support import (
    FLEET,
    INFLUENCE,
    MONITORING,
    ONE,
    TWO,
    Live,
    denying,
    location,
    replace_files,
    report,
    without,
)


def refusal(reply):
    return reply.status_code, reply.json()["cause"]


def audited(live, name, **members):
    """The audit lines about a subscriber that have these members, once there is one."""

    def search():
        found = live.run("audit", "search", "--ue", name, "--json")
        assert found.returncode == 0, found.stderr
        return [line for line in json.loads(found.stdout) if members.items() <= line.items()]

    return eventually(search)


def test_a_deny_rule_on_another_name_freezes_reads_updates_and_reports_until_it_is_lifted(live, nef, af):
    url, callback = live.create(MONITORING, location(externalId="one@video.example"), af.url)
    route, _ = live.route(af.url)
    spared, _ = live.route(af.url, gpsi=TWO)
    live.change(denying(ONE))

    assert refusal(notify(callback, {"monitoringEventReports": [report("1")]})) == (403, "RESOURCE_FROZEN")
    nef.requests.clear()
    assert refusal(live.af.get(url)) == (403, "RESOURCE_FROZEN")
    assert refusal(live.af.get(route)) == (403, "DENIED_BY_RULE")
    assert refusal(live.patch(route, {"trafficRoutes": [{"dnai": "b", "routeProfId": "b"}]}))[0] == 403
    assert nef.requests == []
    assert [each["self"] for each in live.af.get(INFLUENCE).json()] == [spared]
    assert live.holds(url) and live.holds(route)
    eventually(lambda: live.metric("nefgate_resources_frozen", af="video-co") == 2)

    assert live.af.delete(route).status_code == 204
    assert not live.holds(route)
    live.change(policy())
    assert notify(callback, {"monitoringEventReports": [report("2")]}).status_code == 204
    assert arrived(af).json["monitoringEventReports"][0]["locationInfo"] == {"cellId": "2"}
    eventually(lambda: live.metric("nefgate_resources_frozen", af="video-co") == 0)


def test_every_ue_of_a_resource_counts_and_patching_in_an_allowed_one_restarts_nothing(live, af):
    pair = location(externalGroupId=FLEET, addedMsisdns=["491700000001", "491700000002"])
    url, callback = live.create(MONITORING, pair, af.url)
    excluding = location(externalGroupId=FLEET, excludedMsisdns=["491700000002"])
    _, group_callback = live.create(MONITORING, excluding, af.url)

    live.change(denying(ONE))
    addition = [{"op": "add", "path": "/addedExternalIds", "value": ["two@video.example"]}]
    assert refusal(live.patch(url, addition)) == (403, "DENIED_BY_RULE")
    assert notify(callback).status_code == 403
    # What the resource would become is allowed, so this update mends it.
    mending = [{"op": "replace", "path": "/addedMsisdns", "value": ["491700000002"]}]
    assert live.patch(url, mending).status_code == 200
    assert notify(callback).status_code == 204

    live.change(policy(ues=[]))
    assert [refusal(notify(each)) for each in (callback, group_callback)] == [(403, "UE_NOT_ALLOWED")] * 2


def test_losing_any_ue_a_monitoring_type_a_dnn_a_slice_or_a_callback_freezes(live, af):
    elsewhere = af.url.replace("http://127.0.0.1", "https://localhost")
    made = {
        "ANY_UE_NOT_ALLOWED": live.route(af.url, gpsi=None, anyUeInd=True),
        "MONITORING_TYPE_NOT_ALLOWED": live.create(MONITORING, location(msisdn="491700000001"), af.url),
        "DNN_NOT_ALLOWED": live.route(af.url, dnn="ims"),
        "SLICE_NOT_ALLOWED": live.route(af.url, snssai={"sst": 2}),
        "CALLBACK_NOT_ALLOWED": live.route(elsewhere),
    }
    kept, kept_callback = live.route(af.url)
    grants = {"dnns": ["internet"], "slices": ["1-0a0b0c"], "monitoring_types": ["UE_REACHABILITY"]}
    # Conditions on the call itself say nothing about a resource.
    live.change(policy(**grants, callbacks=["http://127.0.0.1:*/"], sources=["127.0.0.0/8"]))
    for cause, (url, callback) in made.items():
        assert refusal(live.af.get(url)) == refusal(notify(callback)) == (403, cause)
    assert live.af.get(kept).status_code == 200

    live.change(policy(sources=["192.0.2.0/24"], security_methods=["PKI"]))
    assert live.af.get(kept).status_code == 403
    assert notify(kept_callback).status_code == 204
    assert arrived(af) and len(af.requests) == 1


def test_a_number_that_moves_or_is_deleted_no_longer_reaches_its_former_holder(live, af):
    moved, moved_callback = live.route(af.url)
    _, deleted_callback = live.route(af.url, gpsi=TWO)
    live.change(subscribers=without("491700000002").replace("imsi-001010000000001", "imsi-001010000000009"))
    answers = [notify(moved_callback).json(), notify(deleted_callback).json()]
    assert answers[0] == answers[1] and answers[0]["cause"] == "RESOURCE_FROZEN"
    # The backend may keep the subscriber that it looked up, so naming the number again mends nothing.
    assert refusal(live.af.put(moved, json=influence())) == (403, "RESOURCE_FROZEN")
    live.change(subscribers=SUBSCRIBERS)
    assert notify(moved_callback).status_code == 204


def test_a_groups_report_on_a_denied_member_goes_whole(live, nef, af):
    url, callback = live.create(MONITORING, location(externalGroupId=FLEET), af.url)
    live.change(denying(ONE))
    on_denied = [
        report("denied", msisdn="491700000001"),
        report("denied", externalId="one@video.example"),
        report("denied", supi="imsi-001010000000001"),
        report("denied", supi="imsi-001010000000077"),  # nobody can tell whom this means
    ]
    for each in on_denied:
        assert notify(callback, {"subscription": url, "monitoringEventReports": [each]}).status_code == 204
    allowed = report("allowed", msisdn="491700000002")
    notify(callback, {"subscription": url, "monitoringEventReports": [*on_denied, allowed]})
    assert arrived(af).json == {"subscription": url, "monitoringEventReports": [allowed]}
    assert len(af.requests) == 1

    stored = nef.resources[url.removeprefix(live.url)]
    stored |= {"monitoringEventReport": on_denied[1], "addnMonEventReports": [on_denied[0], allowed]}
    for shown in (live.af.get(url).json(), live.af.get(MONITORING).json()[0]):
        assert "monitoringEventReport" not in shown and shown["addnMonEventReports"] == [allowed]
    nef.answer = Answer(200, on_denied[0])
    assert refusal(live.af.post(MONITORING, json=one_time_request(af))) == (404, "UE_NOT_FOUND")


def one_time_request(af):
    return location(externalGroupId=FLEET, maximumNumberOfReports=1, notificationDestination=af.url)


def test_what_is_queued_is_judged_and_concealed_by_the_policy_of_its_delivery(live, af):
    af.answer = Answer(503)
    _, denied = live.route(af.url)
    replaced, about_former = live.route(af.url)
    _, masked = live.route(af.url, gpsi=TWO)
    _, group = live.route(af.url, gpsi=None, externalGroupId=FLEET)
    for number, callback in enumerate((denied, about_former)):
        assert notify(callback, event(number)).status_code == 204
    assert notify(masked, event(2, gpsi=TWO)).status_code == 204
    assert notify(group, event(3, supi="imsi-001010000000001")).status_code == 204
    assert live.af.put(replaced, json=influence(gpsi=TWO, notificationDestination=af.url)).status_code == 200

    live.change(denying("extid-one@video.example", pseudonyms=True))
    eventually(lambda: live.outcomes("given_up") == 3)
    # An attempt that began under the old policy must not be the one that succeeds.
    eventually(lambda: any(seen.json.get("gpsi", "").startswith("extid-") for seen in af.requests))
    af.answer = Answer(204)
    eventually(lambda: live.outcomes("delivered") == 1)
    assert af.last.json["afTransId"] == "2" and af.last.json["gpsi"].startswith("extid-")
    eventually(lambda: len(audited(live, ONE, type="notification", outcome="given_up")) == 3)
    assert all(line["reason"] and line["resource"] for line in audited(live, ONE, outcome="given_up"))
    assert "1700000" not in (live.directory / "audit.jsonl").read_text()


def test_an_update_whose_outcome_is_unknown_counts_both_ways(live, nef, af):
    url, callback = live.route(af.url)
    nef.answer = Answer(raw=b"no HTTP")
    assert live.af.put(url, json=influence(gpsi=TWO, notificationDestination=af.url)).status_code == 502
    nef.answer = None
    for name in (ONE, TWO):
        live.change(denying(name))
        assert notify(callback).status_code == 403


def test_a_deletion_of_a_frozen_resource_gives_no_last_report(live, nef, af):
    url, _ = live.create(MONITORING, location(msisdn="491700000001"), af.url)
    live.change(policy(ues=[]))
    nef.answer = Answer(200, [report("last")])
    deleted = live.af.delete(url)
    assert (deleted.status_code, deleted.content, nef.last.method) == (204, b"", "DELETE")


def test_a_resource_that_stays_frozen_is_ended_if_the_operator_asks_and_the_deletion_is_retried(
    tmp_path, nef, af
):
    with Live(tmp_path, nef, resources={"end_frozen_after": 0.5}, audit={"file": "audit.jsonl"}) as live:
        frozen, callback = live.route(af.url)
        kept, _ = live.route(af.url, gpsi=TWO)
        nef.answer = Answer(503)
        live.change(denying(ONE))
        eventually(lambda: live.metric("nefgate_resource_endings_total", outcome="retried"))
        (line,) = audited(live, "extid-one@video.example", type="ending")
        assert (line["af"], line["reason"]) == ("video-co", "frozen")
        live.kill()
        nef.answer = None
        live.write("policy.yaml", policy())
        live.start()
        assert live.af.get(frozen).status_code == notify(callback).status_code == 404
        eventually(lambda: not live.holds(frozen), timeout=60)
        assert live.holds(kept)


def test_offboarding_deletes_every_resource_also_one_that_the_register_lacks(live, nef, af):
    _, callback = live.route(af.url)
    assert live.af.post(INFLUENCE, json=influence()).status_code == 201
    nef.resources[f"{INFLUENCE}/old"] = influence(self=f"{nef.url}{INFLUENCE}/old")
    others = live.client("INV43").post(
        INFLUENCE.replace("video-co", "other-co"), json=influence(gpsi="msisdn-441700000003")
    )

    async def release():
        await parts.identities.start()
        await parts.audit.start()
        await parts.notifications.load_key()
        await parts.release_af("video-co")
        await parts.backends.stop()
        await parts.audit.stop()

    with closing((parts := load_gateway(load_settings(live.config_path))).store):
        asyncio.run(release())
    eventually(lambda: list(nef.resources) == [others.headers["location"].removeprefix(live.url)])
    assert notify(callback).status_code == 404
    assert len({line["resource"] for line in audited(live, ONE, type="ending", reason="offboarded")}) == 3


def test_every_worker_and_node_judges_a_resource_that_another_made(tmp_path, nef, af, postgres):
    state = {"url": postgres}
    with Live(tmp_path / "a", nef, state=state) as a, Live(tmp_path / "b", nef, state=state, workers=2) as b:
        url, callback = a.route(af.url)
        url, callback = url.replace(a.url, b.url), callback.replace(a.internal_url, b.internal_url)
        assert b.af.get(url).status_code == 200
        replace_files(b, denying("extid-one@video.example"))
        assert {b.client().get(url).status_code for _ in range(8)} == {403}
        assert notify(callback).status_code == 403
