"""The page, in headless Chromium."""

import json
import signal

import pytest

from tests.console.browser import chromium
from tests.console.support import away_from_midnight, state, subscriptions
from tests.harness import Answer, Gateway, Upstream, eventually, influence
from tests.harness.demo import Demo
from tests.harness.gateway import POLICY as SMALL

MARKUP = """<img/src="x"/onerror="window.ran=1"><script>window.ran=1</script>'&amp;"""  # no id has a space
POLICY = {
    "profiles": {"trial": {"allow": [{"apis": ["*"], "methods": ["GET"]}], "limits": [{"rate": "5/day"}]}},
    "default_profile": "trial",
    "afs": {
        "video-co": {**SMALL["afs"]["video-co"], "limits": [{"rate": "4/day"}]},
        **{f"af-{number:05}": {"invokers": [f"i{number}"], "profile": "trial"} for number in range(9_999)},
    },
}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("page"), policy=POLICY) as gateway:
        state(gateway)
        yield gateway


@pytest.fixture
def page(browser, gateway):
    browser.open("about:blank")
    browser.errors()
    browser.open(f"{gateway.admin_url}/console")
    browser.wait_for("#health", "All working")
    return browser


def test_traffic_quota_and_refusals_appear_by_themselves(page, gateway):
    away_from_midnight()
    client = gateway.client()
    assert [client.get(subscriptions("video-co")).status_code for _ in range(6)] == [200] * 4 + [429] * 2
    page.click("#parts summary")
    first = "#afs tbody tr:first-child"
    eventually(lambda: page.texts(f"{first} th, {first} .count") == ["video-co", "4", "2", "0"], interval=0.2)
    eventually(lambda: page.text(f"{first} .gauge.full").split() == ["4/day", "4", "of", "4"], interval=0.2)
    drawn = "return [...document.querySelectorAll(arguments[0])].map(path => path.getBBox().height > 0)"
    assert page.run(drawn, f"{first} .spark path") == [True, True, False]
    page.wait_for("#refusals", "429 QUOTA_EXCEEDED\n4/day")
    # What the reader had opened and focused has come through the refreshes.
    assert page.run("return document.activeElement.matches('#parts details[open] summary')")
    loaded = page.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {name.partition("/console/")[0] for name in loaded} == {gateway.admin_url}
    assert page.errors() == []


def test_ten_thousand_afs_come_a_page_at_a_time(page, gateway):
    page.wait_for("#range", "1 to 20 of 10,00")
    assert len(page.texts("#afs tbody tr")) == 20
    assert len(gateway.admin("/console/state").content) < 50_000
    page.type("#af-filter", "AF-099")
    page.wait_for("#range", "1 to 20 of 99")
    page.click("#next")
    page.wait_for("#afs tbody th", "af-09920")
    page.type("#af-filter", "no such AF")
    page.wait_for("#afs", "No AF matches")
    assert state(gateway, afs="af-099", page=10**30)["afs"]["page"] == 4


def test_what_an_af_wrote_stays_text(page, gateway):
    assert gateway.client(MARKUP).get(subscriptions("video-co")).status_code == 403
    page.type("#af-filter", "<img")
    page.type("#refusal-filter", "<img")
    page.wait_for("#afs tbody", MARKUP)
    eventually(lambda: page.texts("#refusals .id") == [MARKUP])
    page.click("#refusals button")
    page.click("#question [type=submit]")
    page.wait_for("#answer", f"refuses it for {MARKUP}")
    assert page.text("#answer .cause") == "AF_ID_MISMATCH"
    assert page.run("return [window.ran, document.querySelectorAll('main img, main script').length]") == [
        None,
        0,
    ]
    assert page.errors() == []
    # Were a later change to treat text as markup, the browser would refuse.
    refused = "try { document.body.innerHTML = '<b>' } catch (error) { return error.name }"
    assert page.run(refused) == "TypeError"


def test_the_form_explains_a_request(page):
    page.type("[name=invoker]", "INV42")
    page.click("[name=method] option:nth-child(2)")
    page.type("[name=path]", subscriptions("{afId}"))
    for body, expected in [
        (json.dumps(influence()), "The policy allows it for video-co"),
        (json.dumps(influence(gpsi="msisdn-441700000003")), "afs.video-co.ues (policy.yaml:"),
        ("{", "must be JSON"),
    ]:
        page.type("[name=body]", body)
        page.click("#question [type=submit]")
        page.wait_for("#answer", expected)
    assert page.errors() == []


def test_a_gateway_that_stops_answering_is_plain_to_see(page, gateway):
    gateway.signal(signal.SIGSTOP)
    try:
        page.wait_for("#alert", "The gateway does not answer. What you see is from")
        assert page.run("return document.title") == "Unreachable · nefgate console"
    finally:
        gateway.signal(signal.SIGCONT)
    page.wait_for("#health", "All working")
    assert page.text("#alert") == ""


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_contrast_and_controls_have_names(page, scheme):
    page.devtools("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])
    pairs = page.run(
        """
        const back = (e) => {
          const colour = getComputedStyle(e).backgroundColor;
          return colour.startsWith("rgba") ? back(e.parentElement) : colour;
        };
        const numbers = (colour) => colour.match(/\\d+/g).map(Number);
        return [...document.querySelectorAll("body *")].filter((e) => e.innerText && e.checkVisibility())
          .map((e) => [numbers(getComputedStyle(e).color), numbers(back(e))]);
        """
    )
    assert (luminance(pairs[0][1]) < 0.5) == (scheme == "dark")
    for pair in pairs:
        darker, lighter = sorted(map(luminance, pair))
        assert (lighter + 0.05) / (darker + 0.05) >= 4.5, pair  # WCAG 2, level AA
    roles = {"button", "textbox", "searchbox", "combobox", "meter", "table", "link"}
    nodes = page.devtools("Accessibility.getFullAXTree")["nodes"]
    named = [
        (node["role"]["value"], node["name"]["value"])
        for node in nodes
        if not node["ignored"] and "name" in node
    ]
    assert {role for role, _ in named} >= roles
    assert [role for role, name in named if role in roles and not name] == []


def luminance(colour):
    linear = [
        part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4
        for part in (c / 255 for c in colour)
    ]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def test_another_site_gets_nothing(browser, gateway):
    browser.open(gateway.admin_url.replace("127.0.0.1", "rebound.test") + "/console/state")
    assert "CONSOLE_CLOSED" in browser.text("body")
    site = Upstream(Answer(body=b"<p>Another site", headers={"content-type": "text/html"})).start()
    try:
        browser.open(site.url)
        browser.run("location = arguments[0]", f"{gateway.admin_url}/console/state")
        browser.wait_for("body", "CROSS_SITE_REQUEST")
    finally:
        site.stop()


def test_a_new_gateway_with_a_password_says_what_is_empty(browser, tmp_path):
    with Gateway(tmp_path, policy={"afs": {}}, admin={"password": "sesame"}) as gateway:
        browser.open(gateway.admin_url.replace("//", "//operator:sesame@") + "/console")
        browser.wait_for("#traffic", "No requests in the last 5 minutes")
        assert browser.text("#afs") == "The policy lists no AF yet."
        assert browser.text("#refusals").startswith("Nothing has been refused")


def test_the_demo_shows_its_tour(browser, tmp_path):
    with Demo(tmp_path / "demo") as demo:
        browser.open(demo.summary["admin_url"] + "/console")
        browser.wait_for("#refusals", "UE_NOT_ALLOWED\nprofiles.demo.ues")
        browser.wait_for("#afs", "20/second")
        browser.wait_for("#parts details.ok", "1 invoker")
        browser.wait_for("#health", "All working")
