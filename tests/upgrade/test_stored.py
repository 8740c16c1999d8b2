"""Today's code goes on with what the last release stored. One upgrade serves all the tests of a store."""

import json
import shutil
from contextlib import ExitStack

import pytest

from nefgate.capif.invoker.client import Invoker
from tests.harness import SUPI, TI, Answer, eventually, influence
from tests.harness.redis import Redis
from tests.notifications.support import MERGE, event, notify
from tests.resources.support import replace_files
from tests.upgrade import release
from tests.upgrade.site import REPORTING, policy, run_today, running_release
from tests.upgrade.stored import SESSION, SESSIONS, audit_line, store


@pytest.fixture(scope="module")
def release_env(tmp_path_factory):
    return release.install(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module", params=["sqlite", "backup", "postgresql-and-redis"])
def site(request, release_env, tmp_path_factory):
    with ExitStack() as stack:
        config = {"state": {"timeout": 30}}
        if request.param == "postgresql-and-redis":
            config["state"]["url"] = request.getfixturevalue("postgres_server").database()
            config["limiter"] = {"url": stack.enter_context(Redis()).url, "timeout": 10}
        site = stack.enter_context(running_release(tmp_path_factory.mktemp("site"), release_env, **config))
        site.stored = store(site)
        site.upgrade(from_backup=request.param == "backup")
        shutil.copy(site.gateway.directory / "audit.jsonl", site.directory / "old-audit.jsonl")
        site.rig.listener.requests.clear()
        site.rig.listener.answer = Answer(204)
        site.gateway.start()
        yield site


@pytest.fixture
def stored(site):
    return site.stored


def assert_unchanged(site, resource):
    reply = site.af.get(resource.url)
    assert (reply.status_code, reply.json()) == (200, resource.document)


def assert_deletes(site, url, status=204):
    assert site.af.delete(url).status_code == status
    assert site.af.get(url).status_code == 404


def patch(site, url, **members):
    reply = site.af.patch(url, content=json.dumps(members), headers=MERGE)
    assert reply.is_success, reply.text
    assert members.items() <= site.af.get(url).json().items()


def test_a_resource_with_an_af_id_is_read_listed_updated_and_deleted(site, stored):
    resource = stored.with_af_id
    assert_unchanged(site, resource)
    assert resource.document in site.af.get(resource.collection).json()
    patch(site, resource.url, appReloInd=True)
    assert site.af.put(resource.url, json=resource.body | {"afAppId": "other"}).json()["afAppId"] == "other"
    assert_deletes(site, resource.url)


def test_a_resource_without_an_af_id_keeps_its_owner(site, stored, tmp_path):
    resource = stored.without_af_id
    # The release issued this credential, too.
    other = Invoker.onboard(
        tmp_path / "af", site.ccf_url, username="af", password=site.password, ca=site.trust
    )
    stranger = site.gateway.client(token=other.token([REPORTING]))
    assert (stranger.get(resource.url).status_code, stranger.delete(resource.url).status_code) == (404, 404)
    assert_unchanged(site, resource)
    assert site.af.put(resource.url, json=SESSION).status_code == 200
    assert_deletes(site, resource.url)


def test_a_resource_in_the_core_backend_is_read_reports_and_is_updated_and_deleted(site, stored):
    resource = stored.in_core
    assert_unchanged(site, resource)
    assert site.af.get(resource.collection).json() == [resource.document]
    site.rig.happen("use")
    eventually(lambda: "USAGE_REPORT" in [report["event"] for report in resource.inbox.events(1)])
    patch(site, resource.url, qosReference="silver")
    assert "silver" in json.dumps(site.rig.only("sessions"))
    assert_deletes(site, resource.url, 200)  # with the last usage report
    eventually(lambda: not site.rig.world.sessions.items)


@pytest.mark.parametrize("name", ["limited_with_af_id", "limited_without_af_id", "limited_in_core"])
def test_a_resource_counts_towards_its_limit_until_it_is_deleted(site, stored, name):
    resource = getattr(stored, name)
    refused = site.af.post(resource.collection, json=resource.body).json()
    assert refused.get("cause") == "SUBSCRIPTION_LIMIT_REACHED", refused
    assert_unchanged(site, resource)
    assert_deletes(site, resource.url)
    site.create(resource.collection, resource.body)


def test_an_old_callback_url_notifies_until_its_resource_is_deleted(site, stored):
    resource = stored.with_callback
    assert notify(resource.callback, event(7)).status_code == 204
    assert resource.inbox.wait(1) == [event(7)]
    assert_deletes(site, resource.url)
    assert notify(resource.callback).status_code == 404


def test_a_deleted_resource_stays_deleted(site, stored):
    assert notify(stored.deleted.callback).status_code == 404
    assert site.af.get(stored.deleted.url).status_code == 404


def test_queued_notifications_arrive_in_order(stored):
    assert stored.queued.inbox.wait(2) == [event(1), event(2)]


def test_a_quota_goes_on(site):
    assert [site.af.post(SESSIONS, json=SESSION).status_code for _ in range(2)] == [201, 429]


def test_an_old_resource_is_frozen_while_another_name_of_its_subscriber_is_denied(site, stored):
    resource = stored.to_deny
    stored.queued.inbox.wait(2)  # they are about the same subscriber
    replace_files(site.gateway, policy(deny=[{"ues": ["extid-one@video.example"]}]))
    try:
        for reply in (notify(resource.callback, event(8)), site.af.get(resource.url)):
            assert (reply.status_code, reply.json()["cause"]) == (403, "RESOURCE_FROZEN")
        assert site.af.get(resource.collection).json() == []
    finally:
        replace_files(site.gateway, policy())
    assert notify(resource.callback, event(9)).status_code == 204
    assert resource.inbox.wait(1) == [event(9)]


def test_a_sealed_id_opens_and_is_sealed_the_same_way_again(site, stored):
    url = stored.sealed.url
    reply = site.af.get(url)
    assert (reply.json()["self"], SUPI in reply.text) == (url, False)
    assert site.af.put(url, json=influence()).status_code == 200
    assert_deletes(site, url)
    assert stored.sealed.backend_path not in site.nef.resources


def test_the_registration_keeps_its_aef_id_and_api_ids(site):
    published = json.loads(run_today("af", "discover", "--json", "--dir", site.af_folder))
    assert published == json.loads(site.published) != []
    # The release's token names the AEF id in its scope.
    assert site.af.get(site.collection(TI)).status_code == 200


def test_an_afs_folder_gets_a_new_token_that_works(site):
    token = run_today("af", "token", TI, "--dir", site.af_folder)
    assert token != site.token
    assert site.gateway.client(token=token).get(site.collection(TI)).status_code == 200


def test_a_new_audit_line_has_the_old_members_and_hashes(site, stored):
    old, new = stored.audit_line, audit_line(site)
    for name in old.keys() - {"time", "request_id", "policy"}:
        assert new[name] == old[name], name
    assert old["policy"]["named"]["ue"][0].startswith("hmac:")
    assert old["policy"].items() <= new["policy"].items()


def test_old_audit_lines_are_replayed(site, stored):
    files = [
        site.gateway.directory / "policy.yaml",
        site.gateway.write("new.yaml", policy(ues=["msisdn-44*"])),
    ]
    report = site.command("policy", "diff", *files, "--audit", site.directory / "old-audit.jsonl", "--all")
    assert stored.audit_line["request_id"] in report
    assert "was allowed, now refused" in report
    assert " 0 cannot be replayed" in report
