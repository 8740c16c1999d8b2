"""Reading NF profiles: who serves whom, and who is asked first."""

import time
from collections import Counter
from email.utils import formatdate

import pytest

from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.southbound import needs
from nefgate.gateway.backends.core.southbound.errors import retry_after
from nefgate.gateway.backends.core.southbound.instances import instances_in, ranked
from nefgate.gateway.backends.core.southbound.ranges import Fit, fit
from nefgate.gateway.backends.core.southbound.scp import discovery_headers
from nefgate.gateway.backends.core.southbound.services import SERVICES

NUMBERS = [{"start": "100", "end": "199"}]
PREFIXES = {"ipv6PrefixRanges": [{"start": "2001:db8:1::/48", "end": "2001:db8:2::/48"}]}


@pytest.mark.parametrize(
    ("info", "wanted", "expected"),
    [
        ({}, needs.subscriber("msisdn-150"), Fit.YES),
        ({"gpsiRanges": NUMBERS}, needs.subscriber("msisdn-199"), Fit.YES),
        ({"gpsiRanges": NUMBERS}, needs.subscriber("msisdn-1500"), Fit.NO),
        ({"gpsiRanges": NUMBERS}, needs.subscriber("extid-a@b"), Fit.MAYBE),
        ({"gpsiRanges": NUMBERS}, needs.subscriber("imsi-150"), Fit.MAYBE),
        ({"gpsiRanges": NUMBERS}, needs.subscriber("imsi-7", "msisdn-150"), Fit.YES),
        ({"groupId": "a"}, needs.subscriber("imsi-150"), Fit.MAYBE),
        ({"gpsiRanges": [{"pattern": "extid-.*@b"}]}, needs.subscriber("extid-a@b.c"), Fit.NO),
        ({"gpsiRanges": [{"pattern": "("}, 7, {"start": "x"}]}, needs.subscriber("msisdn-1"), Fit.NO),
        (
            {"externalGroupIdentifiersRanges": [{"pattern": ".*@b"}]},
            needs.subscriber("extgroupid-a@b"),
            Fit.YES,
        ),
        ({"supportedDataSets": ["SUBSCRIPTION"]}, needs.APPLICATION_DATA, Fit.NO),
        (PREFIXES, needs.address({"ueIpv6": "2001:db8:2:ff::1"}), Fit.YES),
        (PREFIXES, needs.address({"ueIpv6": "2001:db8:3::1"}), Fit.NO),
        ({"dnnList": ["Internet"]}, needs.address({"dnn": "internet.mnc001.mcc001.gprs"}), Fit.YES),
        ({"ipDomainList": ["a"]}, needs.address({"ipDomain": "b"}), Fit.NO),
    ],
)
def test_ranges(info, wanted, expected):
    assert fit([info], wanted) == expected


def test_subscribers_spread_by_capacity_within_the_best_priority():
    def profile(name, service=None, **members):
        entry = {"serviceName": "nudr-dr", **(service or {})}
        return {"fqdn": name, "nfStatus": "REGISTERED", "priority": 1, "nfServices": [entry], **members}

    profiles = [
        profile("small", capacity=100),
        profile("large", {"capacity": 300}, capacity=1),
        profile("empty", capacity=0),
        profile("spare", {"priority": 2}, capacity=65535),
        profile("suspended", nfStatus="SUSPENDED", priority=0),
    ]
    instances = instances_in({"nfInstances": profiles}, "UDR", "nudr-dr")
    firsts = Counter(ranked(instances, {"supi": f"imsi-{n}"})[0].root for n in range(2000))
    assert firsts.keys() == {"http://small", "http://large"}
    assert 1400 < firsts["http://large"] < 1600


def test_retry_after_is_a_number_or_a_date():
    def read(text):
        return retry_after(Reply(503, headers={"retry-after": text}))

    assert [read(text) for text in ("30", "", "soon", "-1", formatdate(0, usegmt=True))] == [
        30,
        None,
        None,
        None,
        0,
    ]
    assert 3000 < read(formatdate(time.time() + 3600, usegmt=True)) <= 3600


def test_an_identifier_cannot_break_a_discovery_header():
    headers = discovery_headers(SERVICES[0], "NEF", needs.subscriber("extid-é\r\nx: y@b"))
    assert headers["3gpp-sbi-discovery-gpsi"] == "extid-%C3%A9%0D%0Ax:%20y@b"
