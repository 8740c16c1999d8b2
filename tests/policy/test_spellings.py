import ipaddress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nefgate.policies.matching.addresses import Networks
from nefgate.policies.matching.ue_patterns import ue_pattern
from nefgate.policies.matching.ues import Ues
from tests.policy.support import ask, one_af

INSIDE, OUTSIDE, DOUBTFUL = (True, True), (False, False), (False, True)
QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("key", "entry", "value", "outcome"),
    [
        ("ues", "msisdn-4917*", "msisdn-491701234567", INSIDE),
        ("ues", "MSISDN-+49 17*", "msisdn-491701234567", INSIDE),
        ("ues", "msisdn-4917*", "msisdn-491801234567", OUTSIDE),
        ("ues", "msisdn-4917*", "msisdn-00491701234567", DOUBTFUL),
        ("ues", "msisdn-4917*", "msisdn-+491701234567", DOUBTFUL),
        ("ues", "msisdn-4917*", "msisdn-4917@other.example", DOUBTFUL),
        ("ues", "msisdn-491701234", "msisdn-4917012345", OUTSIDE),
        ("ues", "msisdn-491701234", "msisdn-491701234\n", DOUBTFUL),
        ("ues", "extid-*@Video.example", "extid-cam@VIDEO.example", INSIDE),
        ("ues", "extid-*@video.example", "extid-cam@video.example.", DOUBTFUL),
        ("ues", "extid-*@video.example", "extid-a@other.example@video.example", DOUBTFUL),
        ("ues", "extid-*@video.example", "extid-cam@myvideo.example", OUTSIDE),
        ("ues", "extid-*@video.example", "extgroupid-cams@video.example", OUTSIDE),
        ("ues", "extid-cam@video.example", "extid-CAM@video.example", DOUBTFUL),
        ("ues", "extid-cam@video.example", "extid-c\u200bam@video.example", DOUBTFUL),
        ("ues", "extid-*@kit.example", "extid-a@\u212ait.example", DOUBTFUL),
        ("ues", "extid-cam?[1]*@*.example", "extid-cam?[1]x@a.example", INSIDE),
        ("ues", "extid-cam?*@*.example", "extid-cams@a.example", OUTSIDE),
        ("ues", "extgroupid-*", "extgroupid-fleet@a.example", INSIDE),
        ("ues", "10.70.0.0/16", "10.70.255.255", INSIDE),
        ("ues", "10.70.0.0/16", "10.71.0.0", OUTSIDE),
        ("ues", "10.70.0.0/16", "::ffff:a46:1", INSIDE),
        ("ues", "::ffff:10.70.0.0/112", "10.70.0.1", INSIDE),
        ("ues", "10.70.0.0/16", "10.0.0.0/8", DOUBTFUL),
        ("ues", "10.70.0.0/16", "::/0", DOUBTFUL),
        ("ues", "10.70.0.0/16", "10.70.1", DOUBTFUL),
        ("ues", "::/0", "10.70.0.1", OUTSIDE),
        ("ues", "2001:DB8:0:0::/48", "2001:db8:0:1::/64", INSIDE),
        ("ues", "2001:db8::/48", "2001:db8::/32", DOUBTFUL),
        ("ues", "2001:db8::1", "2001:db8::2", DOUBTFUL),
        ("ues", "2001:db8::1", "2001:db8:0:1::1", OUTSIDE),
        ("ues", "02:00:00:00:00:2A", "02-00-00-00-00-2a", INSIDE),
        ("ues", "02-00-00-*", "02-00-01-00-00-2a", OUTSIDE),
        ("dnns", "IMS", "iMs", INSIDE),
        ("dnns", "ims", "ims.mnc001.mcc001.gprs", DOUBTFUL),
        ("dnns", "ims.mnc001.mcc001.gprs", "ims", DOUBTFUL),
        ("dnns", "ims", "ims. ", DOUBTFUL),
        ("dnns", "ims", "*", DOUBTFUL),
        ("dnns", "ims", "", DOUBTFUL),
        ("dnns", "ims", "ims2", OUTSIDE),
        ("slices", "1-0A0B0C", "1-0a0b0c", INSIDE),
        ("slices", "1-0a0b0c", "1-0A0B0C", INSIDE),
        ("slices", "1", "1-ffffff", INSIDE),
        ("slices", "1", "1-000001", OUTSIDE),
        ("slices", "1-000001", "1", DOUBTFUL),
        ("slices", "1-*", "1-000001", INSIDE),
        ("slices", "1-*", "11", OUTSIDE),
        ("slices", "1-000001", "1-1", DOUBTFUL),
        ("qos_references", "gold", "Gold ", DOUBTFUL),
        ("monitoring_types", "APPLICATION_STOP", "application stop", DOUBTFUL),
    ],
)
def test_a_doubtful_spelling_misses_a_grant_and_meets_a_deny_rule(key, entry, value, outcome):
    named = (key[:-1], value)
    granted = ask(one_af(f"{key}: ['{entry}']"), named).allowed
    denied = not ask(one_af('ues: ["*"]', f"deny: [{{{key}: ['{entry}']}}]"), named).allowed
    assert (granted, denied) == outcome


prefixes = st.builds(
    lambda number, length: ipaddress.ip_network((0x0A000000 + number, length), strict=False),
    st.integers(0, 255),
    st.integers(24, 32),
)


@QUICK
@given(st.lists(prefixes, max_size=6), prefixes)
def test_ranges_agree_with_a_plain_set_of_addresses(listed, asked):
    addresses, networks = {address for prefix in listed for address in prefix}, Networks(map(str, listed))
    assert networks.covers(str(asked)) == (set(asked) <= addresses)
    assert networks.may_cover(str(asked)) == bool(set(asked) & addresses)


@QUICK
@given(
    st.sampled_from(["msisdn-4917", "extid-", "extid-cam@", "10.70.0.", "2001:db8::", "02-00-00-00-00-", ""]),
    st.text("019aA@.-/*: \n\0\u017f", max_size=6) | st.text(max_size=6),
)
def test_whatever_a_grant_covers_the_same_list_would_deny(start, rest):
    ues = Ues(map(ue_pattern, ["msisdn-4917*", "extid-*@a*", "10.70.0.0/16", "2001:db8::/32", "02-*"]))
    assert ues.may_cover(start + rest) >= ues.covers(start + rest)
