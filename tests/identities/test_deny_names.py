"""Which names deny rules are held against, for each thing that resolvers may know of a subscriber."""

import asyncio

import pytest
import yaml

from nefgate.common.problems import Problem
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.contract import Resolver, ResolverContext
from nefgate.gateway.identities.deny_names import MAX_LOOKED_UP, find_names
from nefgate.policies.load import load_policy

SUPI, NUMBER, DEVICE = "imsi-001010000000001", "msisdn-491700000001", "extid-one@video.example"
OWNERS = {NUMBER: SUPI, DEVICE: SUPI, "msisdn-491700000002": "imsi-001010000000002"}


class OneWay(Resolver):
    async def internal_id(self, external):
        return OWNERS.get(external)


class BothWays(OneWay):
    async def external_ids(self, internal):
        return [name for name, owner in OWNERS.items() if owner == internal]


class NumbersOnly(Resolver):
    is_copy = True

    async def internal_id(self, external):
        return SUPI if external == NUMBER else None

    async def external_ids(self, internal):
        return [NUMBER]


class EmptyCopy(Resolver):
    is_copy = True

    async def internal_id(self, external):
        return None


class Broken(Resolver):
    async def internal_id(self, external):
        raise OSError


def verdict(tmp_path, kinds, denied, *, supi=SUPI, given=(), shadow=False, in_file=False):
    rule = {"ues": denied, "shadow": shadow}
    if in_file:
        (tmp_path / "denied.csv").write_text("\n".join([*denied, ""]))
        rule = {"ues_from": "denied.csv", "shadow": shadow}
    path = tmp_path / "policy.yaml"
    path.write_text(yaml.safe_dump({"afs": {"a": {"invokers": ["I"], "ues": ["*"], "deny": [rule]}}}))
    af = load_policy(path).af("a")
    chain = Chain([kind(None, ResolverContext()) for kind in kinds])
    names = asyncio.run(find_names(chain, chain, af, supi, None, given))
    covers = af.terms.deny[0].ues.may_cover
    if any(map(covers, names.known)):
        return "denied"
    return "undecided" if any(map(covers, names.all)) else "allowed"


@pytest.mark.parametrize(
    ("kinds", "denied", "options", "expected"),
    [
        ([OneWay], [NUMBER], {}, "denied"),
        ([OneWay], [DEVICE], {"given": [NUMBER]}, "denied"),
        ([OneWay], ["msisdn-491700000002", "msisdn-491700000099", "10.0.0.0/8"], {}, "allowed"),
        ([OneWay], ["msisdn-4417*"], {}, "undecided"),
        ([OneWay], ["msisdn-*"], {"given": [DEVICE]}, "undecided"),
        ([OneWay], ["extid-*@*.example"], {"given": [NUMBER]}, "undecided"),
        ([OneWay], ["msisdn-4417*"], {"given": [NUMBER]}, "allowed"),
        ([OneWay], ["msisdn-4417*"], {"shadow": True}, "allowed"),
        ([OneWay], [NUMBER], {"shadow": True}, "denied"),
        ([OneWay], [f"msisdn-4418{n:08}" for n in range(MAX_LOOKED_UP + 1)], {}, "undecided"),
        ([BothWays], ["msisdn-4417*", "extid-*@other.example"], {}, "allowed"),
        ([BothWays], ["extid-*@video.example"], {}, "denied"),
        ([NumbersOnly], ["extid-*@video.example"], {}, "allowed"),
        ([NumbersOnly, OneWay], [DEVICE], {}, "denied"),
        ([EmptyCopy], [NUMBER], {}, "undecided"),
        ([], [NUMBER], {}, "undecided"),
        ([BothWays], ["msisdn-491700000002"], {"supi": None}, "undecided"),
        ([], ["msisdn-491700000002"], {"supi": None, "given": [NUMBER]}, "allowed"),
        ([], ["msisdn-491700000002"], {"supi": None, "given": [SUPI]}, "undecided"),
    ],
)
@pytest.mark.parametrize("in_file", [False, True])
def test_a_subscriber_is_allowed_only_if_no_denied_name_can_be_its_own(
    tmp_path, kinds, denied, options, expected, in_file
):
    assert verdict(tmp_path, kinds, denied, **options, in_file=in_file) == expected


def test_a_failed_look_up_is_not_taken_for_nobody(tmp_path):
    with pytest.raises(Problem) as caught:
        verdict(tmp_path, [Broken], [NUMBER])
    assert caught.value.status == 503
