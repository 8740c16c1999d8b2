"""The bound on what bodies in progress hold."""

import json
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from nefgate.common.problems import Problem
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.limits.memory import SMALL, MemoryBudget, weight
from tests.harness import TI, Answer, Gateway, eventually, influence

MIB = 1024 * 1024


@pytest.mark.parametrize("item", ["{}", "[]", "[[[]]]", '{"a":{}}', '{"a":1}', "1000", "0.5", '"ab"', '"é"'])
def test_the_estimate_is_not_far_below_what_a_body_takes(item):
    body = f"[{','.join([item] * 5000)}]".encode()
    tracemalloc.start()
    try:
        document = parse(body, 64)
        taken, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(document) == 5000
    assert weight(body) > 0.85 * taken


def test_large_bodies_of_many_afs_leave_room_for_small_ones_and_all_is_given_back():
    budget = MemoryBudget(8 * MIB)
    with budget.share("a") as first, budget.share("b") as second, budget.share("c") as third:
        first.take(3 * MIB)
        second.take(3 * MIB)
        with pytest.raises(Problem):
            third.take(SMALL + 1)
        third.take(SMALL)
    assert (budget.taken, budget.by_af) == (0, {})
    with budget.share("a") as alone:
        alone.take(100 * MIB)


def test_an_af_past_its_share_is_refused_at_once_and_another_is_served(tmp_path):
    path, release = f"/{TI}/v1/video-co/subscriptions", threading.Event()
    heavy = influence(filler=[{}] * 10_000)
    with Gateway(tmp_path, requests={"max_memory": 8 * MIB}) as gateway, ThreadPoolExecutor() as pool:
        upstream, client = gateway.upstream, gateway.client()
        upstream.answer = lambda seen: (
            release.wait(60) and upstream.default(seen) if seen.body else Answer(200, [{}] * 10_000)
        )
        held = pool.submit(gateway.client().post, path, json=heavy)
        eventually(lambda: upstream.requests)
        over = client.post(path, json=heavy)
        trickled = client.post(
            path, content=iter([json.dumps(heavy).encode()]), headers={"content-type": "application/json"}
        )
        listed = client.get(path)
        other = gateway.client("INV43").get(f"/{TI}/v1/other-co/subscriptions")
        release.set()
        for refused in (over, trickled, listed):
            assert (refused.json()["cause"], refused.headers["retry-after"]) == ("OVERLOADED", "1")
        assert (other.status_code, held.result().status_code) == (200, 201)
        assert client.post(path, json=heavy).status_code == 201
