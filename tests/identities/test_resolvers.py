"""A chain of a file, a plugin and a mock UDM."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs

import pytest

from nefgate.gateway.identities.cache import Cache
from tests.harness import GPSI, SUPI, TI, Answer, Gateway, Upstream, influence

URL = f"/{TI}/v1/video-co/subscriptions"

SERIALS = """
import re

from nefgate.plugins import Resolver, Section


class Serials(Resolver):
    class Options(Section):
        domain: str

    async def internal_id(self, external):
        match = re.fullmatch(r"extid-unit-(0|[1-9][0-9]{0,8})@(.+)", external)
        if match and match[2] == self.options.domain:
            return f"imsi-001019{int(match[1]):09}"
        return None

    async def external_ids(self, internal):
        if internal.startswith("imsi-001019"):
            return [f"extid-unit-{int(internal[11:])}@{self.options.domain}"]
        return []

    def networks(self):
        return {"00101"}
"""


def answer_as_udm(seen):
    if seen.headers.get("authorization") != "Bearer from-nrf":
        return Answer(401)
    if "ext-group-id=extgroupid-fleet%40video.example" in seen.target:
        return Answer(json={"intGroupId": "0000000c-001-01-cc"})
    if match := re.search(r"/(?:msisdn-49175|imsi-26202000000)(\d{4})/id-translation-result", seen.path):
        return Answer(json={"supi": f"imsi-26202000000{match[1]}", "gpsi": f"msisdn-49175{match[1]}"})
    return Answer(404, {"cause": "DATA_NOT_FOUND"})


def answer_as_nrf(seen):
    if seen.path == "/oauth2/token":
        for_udm = parse_qs(seen.body.decode())["scope"] == ["nudm-sdm"]
        return Answer(json={"access_token": "from-nrf" if for_udm else "other", "expires_in": 1000})
    return Answer(200, {})


@pytest.fixture(scope="module")
def chained(tmp_path_factory):
    with Upstream() as udm, Upstream(answer_as_nrf) as nrf:
        identities = [
            {"type": "file", "subscribers": "subscribers.csv"},
            {"type": "serials:Serials", "domain": "video.example"},
            {"type": "udm", "url": udm.url, "tokens_from": "core", "timeout": 20, "unknown_lifetime": 60},
        ]
        gateway = Gateway(tmp_path_factory.mktemp("resolvers"), identities=identities)
        core = {"type": "core", "nrf": {"url": nrf.url, "protocol": "http1", "tokens": True}}
        gateway.config["backends"]["core"] = core
        gateway.write("serials.py", SERIALS)
        with gateway:
            yield gateway, udm


@pytest.fixture
def gateway(chained):
    chained[0].upstream.reset()
    return chained[0]


@pytest.fixture
def udm(chained):
    chained[1].reset()
    chained[1].answer = answer_as_udm
    return chained[1]


def create(gateway, gpsi, **members):
    return gateway.client().post(URL, json=influence(gpsi=gpsi, **members))


def test_the_first_resolver_that_knows_answers(gateway, udm):
    for gpsi, supi, asked in [
        (GPSI, SUPI, 0),
        ("extid-unit-42@video.example", "imsi-001019000000042", 0),
        ("msisdn-491750001", "imsi-262020000000001", 1),
    ]:
        assert create(gateway, gpsi).status_code == 201
        assert (gateway.upstream.last.json["supi"], len(udm.requests)) == (supi, asked)
    assert create(gateway, None, externalGroupId="fleet@video.example").status_code == 201
    assert gateway.upstream.last.json["interGroupId"] == "0000000c-001-01-cc"


def test_look_ups_are_coalesced_and_cached_and_so_are_misses(gateway, udm):
    udm.answer = lambda seen: Answer(**{**vars(answer_as_udm(seen)), "delay": 0.3})
    with ThreadPoolExecutor(4) as pool:
        for gpsi, status in (("msisdn-491750002", 201), ("msisdn-491760000", 404)):
            assert {reply.status_code for reply in pool.map(create, [gateway] * 6, [gpsi] * 6)} == {status}
    assert len(udm.requests) == 2


def test_policy_comes_before_the_udm_and_an_identifier_stays_one_segment(gateway, udm):
    assert create(gateway, "msisdn-441750003").status_code == 403
    assert not udm.requests
    assert create(gateway, "extid-a/../b?c@video.example").status_code == 404
    assert udm.last.target == "/nudm-sdm/v2/extid-a%2F..%2Fb%3Fc@video.example/id-translation-result"


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (Answer(500), "it answered 500"),
        (Answer(json={}), "its answer has no valid supi"),
        (Answer(json={"supi": "x"}), "its answer has no valid supi"),
        (Answer(body=b"<"), "its answer is not JSON"),
        (Answer(raw=b""), "the connection closed"),
    ],
)
def test_a_failed_look_up_stops_the_request(gateway, udm, answer, reason):
    udm.answer = answer
    reply = create(gateway, "msisdn-491750004")
    assert (reply.status_code, reply.json()["cause"]) == (503, "IDENTITY_LOOKUP_FAILED")
    assert not gateway.upstream.requests
    gateway.logged("a look-up in the UDM failed", reason)
    assert "491750004" not in gateway.stderr


def test_a_supi_is_mapped_back_through_the_udm_or_removed_when_it_fails(gateway, udm):
    gateway.upstream.answer = Answer(json={"supi": "imsi-262020000000005", "note": f"from {udm.url}"})
    assert gateway.client().get(f"{URL}/1").json() == {"gpsi": "msisdn-491750005", "note": "from [concealed]"}
    udm.answer = Answer(500)
    gateway.upstream.answer = Answer(json={"supi": "imsi-262020000000006", "afAppId": "a"})
    assert gateway.client().get(f"{URL}/1").json() == {"afAppId": "a"}


def test_the_cache_is_bounded_and_expires():
    asked = []

    async def fetch(key):
        asked.append(key)
        return key.strip("?")

    async def scenario():
        cache = Cache(fetch, size=2, seconds=1000, unknown_seconds=0)
        for key in "abacab??":
            await cache.get(key)
        assert len(cache) == 2

    asyncio.run(scenario())
    assert "".join(asked) == "abcb??"
