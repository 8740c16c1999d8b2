"""The queue and its neighbours, straight on SQLite and PostgreSQL."""

import asyncio
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select

from nefgate.gateway.notifications import given_up, receivers, tables
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.depths import QueueFull
from nefgate.gateway.notifications.queue import Notification, Queue, heads, measure
from nefgate.gateway.notifications.results import Result
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.settling import Attempt, Settling
from nefgate.gateway.notifications.upkeep import Upkeep
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.store import Store


@pytest.fixture
def store(state, tmp_path):
    opened = Store(StateSettings.model_validate({"directory": str(tmp_path / "state"), **state}))
    asyncio.run(opened.open())
    yield opened
    opened.close()


def run(store, work, *arguments, **keywords):
    with store.engine.begin() as db:
        return work(db, *arguments, **keywords)


def note(lane="a", af="af", body=b"{}"):
    return Notification(Callback(lane, af, "api", 1, 0, "https://af.example/"), body)


def head_of(store, lane):
    return run(store, heads, [lane])[0][0]


def settle(store, queue, head, result=None, **settings):
    attempt = Attempt(head, head.callback, result or Result("delivered"), last=False)
    return run(store, Settling(NotificationSettings(**settings), queue).settle, [attempt])[0]


def ids(store, table):
    return run(store, lambda db: sorted(db.scalars(select(table.c.id))))


def test_racing_workers_claim_each_lane_once(store):
    queues = [Queue(NotificationSettings(takeover_after=600)) for _ in range(4)]
    lanes = [str(number) for number in range(30)]
    for lane in lanes:
        run(store, queues[0].add, note(lane))
    with ThreadPoolExecutor(4) as threads:
        claimed = threads.map(lambda queue: run(store, queue.claim, lanes), queues)
    assert sorted(lane for each in claimed for lane in each) == sorted(lanes)


def test_a_worker_whose_claim_was_taken_over_changes_nothing(store):
    slow, next_one = (Queue(NotificationSettings(takeover_after=600)) for _ in range(2))
    run(store, slow.add, note())
    assert run(store, slow.claim, ["a"]) == ["a"]
    assert run(store, next_one.claim, ["a"]) == []
    head = head_of(store, "a")
    run(store, lambda db: db.execute(tables.lanes.update().values(due=time.time() - 1)))
    assert run(store, next_one.claim, ["a"]) == ["a"]

    assert run(store, slow.renew, ["a"]) == []
    settle(store, slow, head)
    settle(store, slow, head, Result("retried"), first_backoff=1e-6)
    run(store, slow.hand_back)
    assert run(store, slow.ready, [], {}) == []
    assert run(store, measure)[0] == 1
    assert not settle(store, next_one, head).more
    assert run(store, measure)[0] == 0


def test_nothing_is_stranded_when_a_lane_empties_as_more_arrives(store):
    queue = Queue(NotificationSettings())
    taken = []
    with ThreadPoolExecutor(1) as threads:
        adding = threads.submit(lambda: [run(store, queue.add, note(body=b"%d" % n)) for n in range(60)])
        deadline = time.monotonic() + 60
        while len(taken) < 60 and time.monotonic() < deadline:
            left = len(run(store, queue.claim, ["a"]))
            while left:
                head = head_of(store, "a")
                taken.append(int(head.body))
                left = settle(store, queue, head).more
            time.sleep(0.002)
        adding.result()
    assert taken == list(range(60))
    assert run(store, measure) == (0, 0)


def test_workers_whose_batches_cross_do_not_deadlock_and_keep_each_lane_in_order(store):
    settings, rounds, taken = NotificationSettings(takeover_after=600), 8, []

    def work(worker):
        queue, shuffler = Queue(settings), random.Random(worker)
        for number in range(rounds):
            lanes = shuffler.sample("abcdefghijkl", 12)
            batch = [note(lane, f"af{ord(lane) % 3}", b"%d %d" % (worker, number)) for lane in lanes]
            run(store, queue.add_each, batch)
            held = run(store, queue.claim, lanes[:6])
            run(store, queue.renew, held[::-1])
            found = [head for head, _ in run(store, heads, held)]
            taken.extend((head.callback.subscription, *head.body.split()) for head in found)
            attempts = [Attempt(head, head.callback, Result("delivered"), last=True) for head in found]
            run(store, Settling(settings, queue).settle, attempts)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    assert taken and sorted(taken, key=lambda each: each[:2]) == sorted(set(taken))
    assert run(store, measure)[0] == len(ids(store, tables.queued)) == 4 * rounds * 12 - len(taken)


def test_the_queue_is_bounded_for_each_af_and_in_all(store):
    queue = Queue(NotificationSettings(max_queued=3, max_queued_per_af=2))
    run(store, queue.add, note("a"))
    run(store, queue.add, note("b"))
    with pytest.raises(QueueFull, match="max_queued_per_af"):
        run(store, queue.add, note("c"))
    run(store, queue.add, note("d", af="second"))
    with pytest.raises(QueueFull, match="max_queued`"):
        run(store, queue.add, note("e", af="third"))
    run(store, queue.drop_all, "af")
    assert (
        run(store, measure)[0]
        == run(store, lambda db: db.scalar(select(func.count(tables.queued.c.id))))
        == 1
    )


def test_a_batch_keeps_its_order_and_is_taken_as_far_as_there_is_room(store):
    queue = Queue(NotificationSettings(max_queued_per_af=5))
    batch = [note("ba"[n % 2], body=b"\0\xff%d" % n) for n in range(6)] + [note("c", af="second")]
    outcomes = run(store, queue.add_each, batch)
    assert [isinstance(each, QueueFull) for each in outcomes] == [False] * 5 + [True, False]
    run(store, queue.claim, ["b"])
    for number in (0, 2, 4):
        head = head_of(store, "b")
        assert (head.body, head.accepted) == (batch[number].body, batch[number].accepted)
        assert settle(store, queue, head).more == (number < 4)
    assert run(store, measure)[0] == 3


def test_the_lanes_of_a_busy_af_come_after_anothers(store):
    queue = Queue(NotificationSettings())
    run(store, queue.add_each, [note(str(number)) for number in range(300)])
    run(store, queue.add, note("late", af="second"))
    assert [af for _, af in run(store, queue.ready, [], {"af": 2})] == ["second", "af", "af"]
    assert run(store, queue.ready, [], {"af": -1}) == [("late", "second")]


def test_a_probe_that_leaves_is_replaced_and_an_answer_wakes_the_rest(store):
    queue, lanes = (
        Queue(NotificationSettings()),
        [str(number) for number in range(receivers.PROBES + 3)],
    )
    run(store, queue.add_each, [note(lane) for lane in lanes])
    for lane in run(store, queue.claim, lanes):
        head = head_of(store, lane)
        head.attempts = 1
        settle(store, queue, head, Result("retried", down="far"), first_backoff=1e-6)

    def ready():
        return len(run(store, queue.ready, [], {}))

    assert ready() == receivers.PROBES
    run(store, lambda db: receivers.wake("another", db))
    run(store, lambda db: receivers.replace_probe("far", db))
    assert ready() == receivers.PROBES + 1
    run(store, lambda db: receivers.wake("far", db))
    assert ready() == len(lanes)


def test_a_probe_keeps_its_place_when_another_lane_fails_with_it(store):
    queue, probes = Queue(NotificationSettings()), [str(number) for number in range(receivers.PROBES)]
    run(store, queue.add_each, [note(lane) for lane in probes])
    for lane in run(store, queue.claim, probes):
        settle(store, queue, head_of(store, lane), Result("retried", down="far"))
    assert run(store, receivers.choose_parked, dict.fromkeys(["new", *probes[:2]], "far")) == {"new"}


def test_a_lane_waits_for_its_socket_only_until_it_is_due_to_be_given_up(store):
    queue = Queue(NotificationSettings(give_up_after=100))
    for lane, age in (("fresh", 0), ("old", 101)):
        notification = note(lane)
        notification.accepted -= age
        run(store, queue.add, notification)
        run(store, queue.claim, [lane])
        settle(store, queue, head_of(store, lane), Result("retried", socket="socket"), give_up_after=100)
    assert run(store, queue.ready, [], {}) == [("old", "af")]
    assert len(run(store, queue.ready, ["socket"], {})) == 2


def test_given_up_notifications_are_bounded_aged_and_retried_as_far_as_there_is_room(store):
    settings = NotificationSettings(max_given_up_per_af=3, max_queued_per_af=2)
    notifications = [note() for _ in range(5)] + [note(af="second")]
    for notification in notifications:
        run(store, given_up.add, notification, "reason", settings)
    assert ids(store, tables.given_up) == sorted(each.id for each in notifications[2:])

    queue = Queue(settings)
    assert run(store, given_up.retry, queue, given_up.Selection("af"), 99) == (2, True)
    assert head_of(store, "a").id == notifications[2].id
    assert ids(store, tables.given_up) == sorted(each.id for each in notifications[4:])

    asyncio.run(Upkeep(store, NotificationSettings(given_up_retention=1e-6)).sweep())
    assert ids(store, tables.given_up) == []
