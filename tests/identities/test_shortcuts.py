"""Long lists take shortcuts. Each must give the answer that the long way gives."""

import asyncio
import itertools
from collections import Counter
from fnmatch import fnmatchcase
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.mentions import find_mentions
from nefgate.gateway.catalogue.skimming import Skimmer
from nefgate.gateway.concealment.addresses import Addresses
from nefgate.gateway.concealment.links import Links
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.contract import ResolverContext
from nefgate.gateway.identities.deny_names import find_names
from nefgate.gateway.identities.pseudonyms import Pseudonyms
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.state.keys import UrlKeys, only_generated
from nefgate.policies.matching.ues import Ues
from tests.harness import TI
from tests.identities.test_deny_names import DEVICE, NUMBER, SUPI, BothWays, EmptyCopy, NumbersOnly, OneWay
from tests.policy.support import one_af

CATALOGUE = load_catalogue()
PSEUDONYMS = Pseudonyms("pseudonym.example", [b"k" * 32])


def subscribers_of(af, *resolvers):
    return Subscribers(af, TI, resolvers, None, lambda: PSEUDONYMS, resolvers_decide=True)


MEMBERS = st.sampled_from(
    [
        *("gpsi", "gpsis", "G_P_S_I", "msisdn", "externalId", "ipv4Addr", "ueIpAddr", "macAddr", "supi"),
        *("ueImsi", "dnn", "snssai", "self", "note", "routeInfo", NUMBER, "%6Dsisdn-491700000002", 'a"b'),
    ]
)
VALUES = st.sampled_from(
    [
        *(NUMBER, DEVICE, SUPI, "491700000001", "one@video.example", "10.70.0.2", "02-00-00-00-00-2a"),
        *(1010000000001, "NAI-a@realm.example", "%6Dsisdn-491700000002", "\uff4dsisdn-491700000003"),
        *("internet", "a\\b", 7, None, True),
    ]
)
NESTED = st.recursive(
    VALUES,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(MEMBERS, inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=400)
@given(st.sampled_from([TI, "3gpp-monitoring-event"]), st.dictionaries(MEMBERS, NESTED, max_size=3))
def test_skimming_loses_no_mention(api, document):
    quickly = find_mentions(CATALOGUE.apis[api], document)
    with patch.object(Skimmer, "passes", return_value=False):
        assert quickly == find_mentions(CATALOGUE.apis[api], document)


IDS = [
    "7",
    "8",
    "a.b",
    "..",
    "",
    "a%2Fb",
    "7?x=1",
    f"{SUPI}-7",
    "491700000001",
    "aW1zaS0wMDEwMTAwMDAwMDAwMDE",
]
COLLECTIONS = [
    f"/{TI}/v1/a/subscriptions",
    f"http://10.0.0.5:8080/prefix/{TI}/v1/a/subscriptions",
    f"10.0.0.5:8080/{TI}/v1/a@b/subscriptions",
    f"/{TI}/v1/a",
    f"/3gpp-pfd-management/v1/a/transactions/{SUPI}/applications",
    "subscriptions",
    "/elsewhere",
]


@pytest.mark.parametrize("pseudonyms", ["false", "true"])
@pytest.mark.parametrize("collection", COLLECTIONS)
def test_a_link_is_the_same_after_another_of_its_collection(collection, pseudonyms):
    af, base = one_af(f"pseudonyms: {pseudonyms}").afs["a"], f"/{TI}/v1/a/subscriptions"
    links = Links(
        "https://gw.example", None, CATALOGUE, CATALOGUE.apis, UrlKeys("ids", only_generated(), bytes(32))
    )
    scanner = Scanner(Addresses(["http://10.0.0.5:8080"], "https://gw.example"), lambda: [{"00101"}])
    for first, second in itertools.product([*IDS, "subscriptions"], repeat=2):
        known = {}
        links.public(af, scanner, f"{collection}/{first}", base, known)
        after = links.public(af, scanner, f"{collection}/{second}", base, known)
        assert after == links.public(af, scanner, f"{collection}/{second}", base), (first, second)
        assert SUPI not in (after or "")


@pytest.mark.parametrize("kinds", [[BothWays], [OneWay], [NumbersOnly], [EmptyCopy], [NumbersOnly, OneWay]])
@pytest.mark.parametrize(
    "denied", [NUMBER, DEVICE, "msisdn-4917*", "extid-*@video.example", "extid-x@y.example"]
)
def test_the_names_for_deny_rules_do_not_depend_on_who_asked_first(kinds, denied):
    af = one_af('ues: ["*"]', f'deny: [{{ues: ["{denied}"]}}]').afs["a"]
    resolvers = [kind(None, ResolverContext()) for kind in kinds]
    questions = list(
        itertools.product([SUPI, None], [(), (NUMBER,), (DEVICE,), ("extid-other@video.example",)])
    )

    async def compare():
        for first, (supi, known) in itertools.product(questions, repeat=2):
            subscribers = subscribers_of(af, *resolvers)
            await subscribers.names_for_deny(*first)
            after = await subscribers.names_for_deny(supi, known)
            alone = await find_names(Chain(resolvers), Chain(resolvers), af, supi, TI, known)
            assert (set(after.known), after.possible) == (set(alone.known), alone.possible)

    asyncio.run(compare())


class Counting(BothWays):
    is_down = False

    def __init__(self):
        self.asked = Counter()

    async def internal_id(self, external):
        self.asked[external] += 1
        if self.is_down:
            raise OSError
        return await super().internal_id(external)

    async def external_ids(self, internal):
        self.asked[internal] += 1
        return await super().external_ids(internal)


def test_a_subscriber_is_looked_up_once_but_a_failure_is_not_remembered():
    af = one_af('ues: ["*"]', "pseudonyms: true", "deny: [{ues: [extid-vip@video.example]}]").afs["a"]
    subscribers = subscribers_of(af, resolver := Counting())

    async def ask():
        resolver.is_down = True
        with pytest.raises(Problem):
            await subscribers.shown(NUMBER)
        resolver.is_down = False
        return {
            await subscribers.shown(NUMBER),
            await subscribers.shown(NUMBER),
            await subscribers.external_id(SUPI),
        }

    assert asyncio.run(ask()) == {PSEUDONYMS.mask("a", DEVICE)}
    assert resolver.asked == {NUMBER: 2, SUPI: 1}


def test_what_was_looked_up_under_one_policy_does_not_serve_the_next():
    before, after = (one_af('ues: ["*"]').afs["a"] for _ in range(2))
    subscribers = subscribers_of(before)
    assert subscribers.is_for(before, TI)
    assert not subscribers.is_for(after, TI)
    assert not subscribers.is_for(before, "3gpp-bdt")


@pytest.mark.parametrize("local", ["*", "a*", "*b", "a*b", "a*b*", "ab", "a?*", "[a]*"])
@pytest.mark.parametrize("domain", ["x.example", "*.example", "*"])
def test_a_pattern_covers_the_same_names_in_each_of_its_forms(local, domain):
    ues = Ues([f"extid-{local}@{domain}"])
    literal = local.replace("[", "[[]").replace("?", "[?]")
    for name, host in itertools.product(
        ["a", "ab", "b", "axb", "a?", "[a]"], ["x.example", "X.example", "y.org"]
    ):
        covered = fnmatchcase(name, literal) and fnmatchcase(host.lower(), domain)
        assert ues.covers(f"extid-{name}@{host}") == covered
        assert ues.may_be_at(host) or not covered


def test_each_ue_of_a_list_is_rewritten_at_its_own_place():
    """Searching the list for each would take a time that grows with the square of its length."""
    document = {"extension": [NUMBER, DEVICE, NUMBER]}
    *_, last = find(CATALOGUE.apis[TI], document)
    last.site.replace("msisdn-491700000009")
    assert document == {"extension": [NUMBER, DEVICE, "msisdn-491700000009"]}
