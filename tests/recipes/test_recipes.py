"""docs/recipes.md, run as written. The recipes share one gateway, and each leaves its AF able to call."""

import re
import ssl
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest

from tests.harness import ROOT, TI, Answer, eventually
from tests.notifications.support import arrived, notify
from tests.operations.support import tool
from tests.recipes.site import OTHER_UE, PAGE, SUBSCRIPTIONS, UE, Site, blocks
from tests.upgrade import release

NOTHING = "No resource matches.\n"
TODAY = version("nefgate")


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    tool("curl"), tool("openssl")
    with closing(Site(tmp_path_factory.mktemp("recipes"))) as site:
        site.open()
        yield site


@pytest.fixture
def site(shared_site):
    shared_site.inbox.requests.clear()
    return shared_site


def with_token(site, token):
    trust = ssl.create_default_context(cafile=site.folder / "capif-core/ca.crt")
    url = f"https://localhost:{site.ports[8443]}{SUBSCRIPTIONS}"
    return httpx.get(url, headers={"Authorization": f"Bearer {token}"}, verify=trust, trust_env=False)


def assert_whole(site, url, callback):
    assert site.af.call("GET", url).status_code == 200
    assert notify(callback).status_code == 204
    arrived(site.inbox)


def assert_reloaded(output):
    assert set(re.findall(r"(?m)^nefgate_reload_ok\S+ (.*)", output)) == {"1.0"}


def held(site, member):
    return [resource[member] for resource in list(site.nef.resources.values())]


def wait_until_none_is_listed(site, selection="--af video-co"):
    """A resource is listed as `ending` for a moment after the NEF has deleted it."""
    eventually(lambda: site.run(f"nefgate resources list {selection}") == NOTHING)


def test_a_policy_is_tightened(site):
    request_id = site.create(dnn="internet").raise_for_status().headers["x-request-id"]
    kept = site.subscribe(dnn="edge")
    eventually(lambda: request_id in (site.folder / "audit.jsonl").read_text())
    original = (site.folder / "policy.yaml").read_text()
    output = site.follow("A policy is tightened")
    assert "This would freeze 1 of 2 live resources" in output
    assert "was allowed, now refused by afs.video-co.dnns" in output
    assert_reloaded(output)
    assert output.endswith(NOTHING)
    eventually(lambda: held(site, "dnn") == ["edge"])
    eventually(lambda: site.create().json().get("cause") == "DNN_NOT_ALLOWED", interval=0.3)
    assert_whole(site, *kept)
    (site.folder / "policy.yaml").write_text(original)
    eventually(lambda: site.create().is_success, interval=0.3)


def test_an_afs_key_leaks(site):
    resource, stolen = site.subscribe(), site.af.token([TI])
    secret = site.run("nefgate af secret").split()[-1]
    revoke, replace_invoker, rotate, look = blocks("An AF's key leaks")
    site.password = site.carry_out(*revoke).split()[-1]
    eventually(lambda: with_token(site, stolen).status_code == 403)
    assert notify(resource[1]).status_code == 403
    site.af = site.onboard()
    site.variables["NEW_INVOKER"] = site.af.id
    site.carry_out(*replace_invoker)
    site.wait_until_served(site.af)
    assert site.carry_out(*rotate).split()[-1] != secret
    assert re.search(rf"(?m)^{site.variables['INVOKER']} .*revoked", site.carry_out(*look))
    site.variables["INVOKER"] = site.af.id
    assert_whole(site, *resource)
    assert site.inbox.last.headers["webhook-signature"].count("v1,") == 1
    assert with_token(site, stolen).status_code == 403


def test_the_server_key_and_the_provider_keys_are_rotated(site):
    resource, key = site.subscribe(), (site.folder / "server.key").read_text()
    site.follow("The server key")
    assert (site.folder / "server.key").read_text() != key
    certificate = (site.folder / "server.crt").read_text()
    eventually(lambda: ssl.get_server_certificate(("127.0.0.1", site.ports[8443])) == certificate)
    assert "Renewed the certificates" in site.follow("The provider keys")
    assert_reloaded(site.follow("To see that a rotation worked"))
    assert_whole(site, *resource)


def test_the_token_key_is_rotated(site):
    resource, token = site.subscribe(), site.af.token([TI])
    site.follow("The token key")
    eventually(lambda: with_token(site, token).status_code == 401)
    assert_whole(site, *resource)


def test_the_ca_is_replaced(site):
    resource, ca = site.subscribe(), (site.folder / "capif-core/ca.crt").read_text()
    token = site.af.token([TI])
    site.follow("The CA")
    assert (site.folder / "capif-core/ca.crt").read_text() != ca
    assert with_token(site, token).status_code == 401
    site.admit(site.onboard())
    assert_whole(site, *resource)
    assert_reloaded(site.follow("To see that a rotation worked"))


def test_the_audit_key_is_rotated(site):
    site.subscribe(gpsi=OTHER_UE)
    site.follow("The audit key")
    search = f"nefgate audit search --ue {OTHER_UE}"
    assert site.run(search) == "No line matches.\n"
    assert "subscriptions.create 201" in site.run(f"{search} -c before-rotation.yaml")


def test_the_url_keys_are_rotated(site):
    (url, old), (_, forgotten) = site.subscribe(), site.subscribe()
    *add, drop, restart = blocks("The URL keys")
    for step in add:
        site.carry_out(*step)
    assert_whole(site, url, old)
    assert site.af.call("PUT", url, json=site.af.call("GET", url).json()).status_code == 200
    new = [seen for seen in site.nef.requests if seen.method == "PUT"][-1].json["notificationDestination"]
    site.carry_out(*drop), site.carry_out(*restart)
    site.inbox.requests.clear()
    assert_whole(site, url, new)
    assert (notify(old).status_code, notify(forgotten).status_code) == (404, 404)
    site.merge("nefgate.yaml", {"url_keys": ["generated"]})
    site.run("systemctl restart nefgate")


def test_an_empty_store_replaces_the_generated_keys(site):
    _, callback = site.subscribe()
    secret = site.run("nefgate af secret").split()[-1]
    end, replace_store = blocks("An empty store")
    site.carry_out(*end)
    wait_until_none_is_listed(site)
    site.carry_out(*replace_store)
    assert not site.nef.resources
    assert notify(callback).status_code == 404
    site.wait_until_served(site.af)
    assert site.run("nefgate af secret").split()[-1] != secret
    assert_whole(site, *site.subscribe())


def test_a_subscriber_withdraws_consent(site):
    url, callback = site.subscribe()
    kept = site.subscribe(gpsi=OTHER_UE)
    *steps, look = blocks("A subscriber withdraws consent")
    for step in steps:
        site.carry_out(*step)
    eventually(lambda: UE not in held(site, "gpsi"))
    wait_until_none_is_listed(site, f"--ue {UE}")
    output = site.carry_out(*look)
    assert output.startswith(NOTHING)
    assert "subscriptions.create 201" in output
    eventually(lambda: site.create().status_code == 403, interval=0.3)
    assert (site.af.call("GET", url).status_code, notify(callback).status_code) == (404, 404)
    assert_whole(site, *kept)


def test_a_nef_with_its_own_prefix_and_login(site):
    site.run("nefgate resources end --af video-co --yes")
    eventually(lambda: not site.nef.resources)
    wait_until_none_is_listed(site)

    def answer(seen):
        if seen.path == "/token":
            assert seen.headers["authorization"] == "Basic bmVmZ2F0ZTpzZXNhbWU="  # nefgate:sesame
            return Answer(200, {"access_token": "nef-token", "token_type": "Bearer", "expires_in": 600})
        if seen.headers.get("authorization") != "Bearer nef-token":
            return Answer(401)
        return site.nef.default(seen)

    site.nef.answer = answer
    older = f"/nef/api/v1{SUBSCRIPTIONS}/older"
    site.nef.resources[older] = {"self": site.nef.url + older, "gpsi": OTHER_UE, "afAppId": "video"}
    site.replacements["https://nef.core.example"] = site.nef.url
    site.variables["NEF_SECRET"] = "sesame"
    assert f" {SUBSCRIPTIONS}/older " in site.follow(
        "A NEF with its own prefix and login goes behind the gateway"
    )
    url, callback = site.subscribe(gpsi=OTHER_UE)
    assert url.startswith(f"https://localhost:{site.ports[8443]}{SUBSCRIPTIONS}/")
    assert_whole(site, url, callback)


def test_a_contract_ends(site):
    """The last on the shared gateway, since its AF does not come back."""
    _, callback = site.subscribe(gpsi=OTHER_UE)
    token = site.af.token([TI])
    *steps, look = blocks("A contract ends")
    for step in steps:
        site.carry_out(*step)
    eventually(lambda: not site.nef.resources)
    wait_until_none_is_listed(site)
    assert site.carry_out(*look) == NOTHING
    eventually(lambda: with_token(site, token).status_code == 403)
    assert notify(callback).status_code == 404
    assert "video-co" not in site.run("nefgate capif credentials list")


def test_an_upgrade_from_the_last_release(tmp_path, tmp_path_factory):
    tool("curl")
    releases = {"last": release.install(tmp_path_factory.mktemp("release"))}
    with closing(Site(tmp_path, "last", releases)) as site:
        site.open()
        resource = site.subscribe()
        site.variables["BUILD"] = "today"
        output = site.follow("An upgrade from the last release")
        assert f'version="{TODAY}"' in output
        assert output.endswith(NOTHING)
        assert_whole(site, *resource)


def test_every_section_with_commands_is_followed():
    headings = [each for each in re.findall(r"(?m)^##+ (.*)", PAGE) if blocks(each)]
    assert [each for each in headings if f'"{each}"' not in Path(__file__).read_text()] == []


def test_the_page_accounts_for_every_key_that_the_store_generates():
    rows = {
        '"notifications"': "| Callback, WebSocket and acknowledgement URLs |",
        '"resource-ids"': "| Sealed resource ids |",
        '"capif-events"': "| The URL for CAPIF events |",
        '"pseudonyms"': "| `pseudonyms.keys` |",
        "STORED_KEY": "| `audit.key` |",
    }
    source = "".join(path.read_text() for path in (ROOT / "nefgate").rglob("*.py"))
    assert set(re.findall(r"(?:store\.secret|UrlKeys\.load)\(\s*([^,)]*)", source)) - {"use"} == set(rows)
    assert [row for row in rows.values() if row not in PAGE] == []
