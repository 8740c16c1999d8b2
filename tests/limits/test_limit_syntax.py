import calendar

import pytest
from pydantic import ValidationError

from nefgate.gateway.limits.counters import counters_of
from nefgate.gateway.limits.settings import Address, LimiterSettings
from nefgate.policies.limits.model import Limit
from nefgate.policies.limits.rates import period_end


@pytest.mark.parametrize(
    ("entry", "label"),
    [
        ({"rate": "100 per Second"}, "100/second"),
        ({"rate": "5/10 minutes", "per": "ue"}, "5/10 minutes per UE"),
        ({"rate": "9/1 day", "methods": ["put", "POST"], "apis": ["b", "a"]}, "9/day for POST+PUT on a+b"),
        ({"rate": "10/second", "burst": 50}, "10/second burst 50"),
        ({"concurrent": 4}, "4 concurrent"),
        ({"subscriptions": 7, "name": "contract"}, "contract"),
    ],
)
def test_a_limit_has_one_label_however_it_is_spelt(entry, label):
    assert Limit(**entry).label == label


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "exactly one"),
        ({"rate": "1/second", "concurrent": 1}, "exactly one"),
        ({"rate": 100}, "is not a rate"),
        ({"rate": "1/second,1000/day"}, "is not a rate"),
        ({"rate": "1,000/day"}, "is not a rate"),
        ({"rate": "0.5/second"}, "is not a rate"),
        ({"rate": "5/0 seconds"}, "is not a rate"),
        ({"rate": "0/second"}, "deny rule"),
        ({"rate": "5/3 months"}, "one calendar month"),
        ({"concurrent": 2, "per": "ue"}, "go with a rate"),
        ({"concurrent": True}, "valid integer"),
        ({"subscriptions": 2, "methods": ["GET"]}, "remove methods"),
        ({"rate": "1/second", "apis": []}, "at least 1"),
        ({"rate": "1/second", "name": 'a"\r\nb'}, "pattern"),
    ],
)
def test_an_unclear_limit_is_refused(entry, message):
    with pytest.raises(ValidationError, match=message):
        Limit(**entry)


def test_a_quota_ends_with_the_calendar_day_or_month():
    def at(*date):
        return calendar.timegm((*date, 0, 0, 0))

    assert period_end("day", at(2028, 2, 28) + 86399.9) == at(2028, 2, 29)
    assert period_end("month", at(2028, 2, 1)) == at(2028, 3, 1)
    assert period_end("month", at(2027, 12, 31)) == at(2028, 1, 1)


def test_no_af_id_can_reach_another_afs_counter():
    limits = [Limit(rate="1/second")]
    keys = {counters_of(af, limits)[0].key for af in ("a", "a}", "a%7D", "a}:second:0", "A")}
    assert len(keys) == 5
    assert all(key.count("}") == 1 for key in keys)


def test_a_redis_url_is_taken_apart():
    address = Address("valkeys+sentinel://me:p%40ss@[::1],b:1/main/2")
    assert (address.tls, address.layout, address.service, address.database) == (True, "sentinel", "main", 2)
    assert address.servers == [("::1", 26379), ("b", 1)]


@pytest.mark.parametrize(
    "url",
    [
        "http://:hunter2@h",
        "redis://:hunter2@",
        "redis://:hunter2/x@h",
        "redis://:hunter2@h:port",
        "redis://:hunter2@a,b",
        "redis://:hunter2@h/db",
        "redis://:hunter2@h?ssl=true",
        "redis+sentinel://:hunter2@h",
        "redis+cluster://:hunter2@h/1",
    ],
)
def test_a_bad_redis_url_is_refused_without_showing_its_password(url):
    with pytest.raises(ValidationError) as caught:
        LimiterSettings(url=url)
    assert "hunter2" not in caught.value.errors()[0]["msg"]
