"""Every API and callback member of 3GPP's files, and backends that live in the gateway's process."""

import asyncio
from contextlib import closing

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.notifications.apis import DELIVERY
from nefgate.gateway.resources.register import column
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from nefgate.policies.request import Kind
from tests.harness import GPSI, SUPI, Answer, eventually, influence, shared
from tests.harness.openapi import spec
from tests.notifications.support import SUBSCRIPTIONS, WEBSOCKET, Site, arrived, event, notify, policy, take

PLUGIN = """
from nefgate.plugins import Backend, Reply

class Eager(Backend):
    url = None

    async def handle(self, call):
        context, order = self.context, call.document["afAppId"]
        url = self.url = call.document.get("notificationDestination", self.url)
        if order == "locate":
            url = f"{context.callback_root.partition('/backends/')[0]}/to-af/3gpp-mo-lcs-notify/{call.af}"
        reply = await context.notify(url, {"supi": "imsi-001010000000001", "afAckUri": "http://127.0.0.1:%d/"})
        document = {**call.document, "afTransId": str(reply.status)}
        return Reply(201, document, {"location": f"{call.path}/{call.request_id}"})
"""


@pytest.fixture(scope="module", params=["rel-18", "rel-18.5", "rel-19"])
def northbound(request):
    """Each API's name with its OpenAPI document."""
    files = [path.name for path in shared(f"3gpp/{request.param}").glob("TS29[15]22_*.yaml")]
    documents = [spec(name, request.param) for name in files]
    roots = [(document.get("servers", [{}])[0].get("url", ""), document) for document in documents]
    return {root.split("/")[1]: document for root, document in roots if root.count("/") == 2}


def test_the_table_of_apis_with_websockets_matches_the_openapi_files(northbound):
    found, is_release_19 = {}, "3gpp-aiot" in northbound
    for name, document in northbound.items():
        for schema in document["components"].get("schemas", {}).values():
            if "websockNotifConfig" in schema.get("properties", {}):
                found.setdefault(name, set()).update(schema["properties"])
    dropped = {"3gpp-5glan-pp", "3gpp-dnai-mapping"} if is_release_19 else set()
    assert found.keys() == DELIVERY.keys() - dropped
    for name in found:
        delivery = DELIVERY[name]
        assert delivery.callback is None or delivery.callback in found[name], name
        schemas = northbound[name]["components"]["schemas"].values()
        outer = (each["properties"] for each in schemas if delivery.within in each.get("properties", {}))
        top = next(outer) if delivery.within else found[name]
        assert not delivery.test or delivery.features in top, name


def test_5g_lan_has_its_delivery_options_one_level_down(site, nef):
    parameters = {"exterGroupId": "fleet@video.example", "requestTestNotification": True, **WEBSOCKET}
    body = {"5gLanParams": parameters, "suppFeat": "0"}
    resource = site.af.post("/3gpp-5glan-pp/v1/video-co/subscriptions", json=body).json()
    assert nef.last.json["5gLanParams"].keys() == {"exterGroupId", "interGroupId", "notifUri"}
    assert resource["5gLanParams"].keys() == parameters.keys()
    with site.listen(resource["5gLanParams"]) as socket:
        assert take(socket) == {"subscription": resource["self"]}


def test_every_callback_member_of_the_openapi_files_is_swapped(northbound, site, nef, af):
    catalogue, members = load_catalogue(()), set()
    for name, document in northbound.items():
        operations = [
            each for path in document["paths"].values() for each in path.values() if "callbacks" in each
        ]
        for callback in (callback for each in operations for callback in each["callbacks"].values()):
            for expression in callback:
                member = expression.rstrip("}").rpartition("/")[2]
                assert [named.kind for named in find(catalogue.apis[name], {member: af.url})] == [
                    Kind.CALLBACK
                ]
                members.add(member)
    assert len(members) >= 8

    own = {member: f"{af.url}/{member}" for member in members}
    resource = site.af.post(SUBSCRIPTIONS, json=influence(extension=own)).json()
    assert resource["extension"] == own
    for member, url in nef.last.json["extension"].items():
        notify(url, {"member": member})
    arrived(af, len(members))
    assert {seen.path[1:]: seen.json["member"] for seen in af.requests} == {
        member: member for member in members
    }


def test_a_plugin_notifies_without_http_and_a_released_af_loses_its_queue(
    tmp_path, nef, af, second_af, monkeypatch
):
    rules = policy(pseudonyms=True, destinations={"3gpp-mo-lcs-notify": second_af.url})
    site = Site(tmp_path, nef, {"answer_wait": 20}, policy=rules, backends={"nef": {"type": "eager:Eager"}})
    site.write("eager.py", PLUGIN % nef.port)

    def order(name, **members):
        return site.af.post(SUBSCRIPTIONS, json=influence(afAppId=name, **members)).json()["afTransId"]

    with site:
        af.answer = Answer(503)
        assert order("notify", notificationDestination=af.url) == "204"
        pseudonym = arrived(af).json["gpsi"]
        assert pseudonym.startswith("extid-") and "one@" not in pseudonym
        assert SUPI.encode() not in af.last.body and GPSI.encode() not in af.last.body

        nef.answer = Answer(204)
        ack = {"ackResult": {"afStatus": "SUCCESS"}, "gpsi": pseudonym}
        assert site.af.post(af.last.json["afAckUri"], json=ack).status_code == 204
        assert nef.last.json["gpsi"] in (GPSI, "extid-one@video.example")

        second_af.answer = Answer(200, {"suppFeat": "0"})
        assert order("locate") == "200"
        assert second_af.last.json["gpsi"] == pseudonym
        assert (
            notify(f"{site.internal_url}/to-af/3gpp-mo-lcs-notify/video-co").json()["cause"]
            == "NETWORK_APIS_OFF"
        )

        eventually(lambda: site.metric("nefgate_notifications_queued") == 1)
        monkeypatch.syspath_prepend(site.directory)
        with closing((parts := load_gateway(load_settings(site.config_path))).store):
            asyncio.run(parts.resources.end(column.af == "video-co", reason="offboarded"))
            asyncio.run(parts.notifications.release_af("video-co"))
        assert order("notify") == "404"
        eventually(lambda: site.metric("nefgate_notifications_queued") == 0)


def test_acknowledgements_pass_with_the_operators_specs(tmp_path, nef, af):
    with Site(tmp_path, nef, specs=str(shared("3gpp/rel-18")), validation="strict") as site:
        _, callback = site.subscribe(af.url, suppFeat="0")
        notify(callback, event(afAckUri=f"{nef.url}/acks"))
        assert (
            site.af.post(arrived(af).json["afAckUri"], json={"ackResult": {"afStatus": "OTHER"}}).status_code
            == 204
        )
        assert nef.last.path == "/acks"
