"""The board over more time and traffic than a test can wait for."""

import asyncio
from types import SimpleNamespace

from nefgate.common.problems import Problem
from nefgate.gateway.admin import access, parts, refusals, traffic
from nefgate.gateway.admin.board import Board


def on_a_board(work):
    asyncio.run(Board(1).write(work))


def refuse(collected, invoker):
    exchange = SimpleNamespace(
        problem=Problem(403, "INVOKER_UNKNOWN", "quotes the request"),
        decision=None,
        af=None,
        operation=None,
        caller=SimpleNamespace(invoker=invoker),
        source="127.0.0.1",
        request_id="1",
    )
    collected.add(exchange, 403)


def test_traffic_leaves_with_its_slot():
    def work(db):
        traffic.save(db, 1000, {"gone": [7, 0, 0], 'a"\\': [1, 2, 3]})
        traffic.save(db, 1001, {'a"\\': [10, 0, 0]})
        traffic.save(db, 1001, {'a"\\': [5, 1, 0]})  # another worker
        assert traffic.totals(db) == {"gone": [7, 0, 0], 'a"\\': [16, 3, 3]}
        traffic.save(db, 1000 + traffic.SLOTS, {})
        assert traffic.totals(db) == {'a"\\': [15, 1, 0]}
        (series,) = traffic.series(db, ['a"\\'], 1000 + traffic.SLOTS).values()
        assert series == [[15, 1, 0]] + [[0, 0, 0]] * (traffic.SLOTS - 1)
        traffic.save(db, 10, {})  # the clock was set back
        assert traffic.totals(db) == {}

    on_a_board(work)


def test_a_flood_of_one_kind_hides_no_other_and_many_kinds_stay_bounded():
    def work(db):
        collected = refusals.Refusals()
        refuse(collected, "rare")
        for _ in range(5000):
            refuse(collected, "flood")
        refusals.save(db, collected.take())
        assert {row["invoker"]: row["count"] for row in refusals.recent(db, 0)} == {"rare": 1, "flood": 5000}
        for turn in range(2):
            for number in range(1000):
                refuse(collected, f"{turn}-{number}")
            taken = collected.take()
            assert len(taken) == refusals.MAX_KINDS
            refusals.save(db, taken)
        kept = [row["invoker"] for row in refusals.recent(db, 0)]
        assert len(kept) == refusals.MAX_KINDS
        assert "1-999" in kept

    on_a_board(work)


def test_a_refusal_is_counted_anew_after_a_quiet_time():
    kind = (None, "\ud800\x00" + "x" * 500, None, 403, "INVOKER_UNKNOWN", None, None)

    def after(db, count, moment):
        refusals.save(db, {kind: (count, moment, moment, "::1", f"id-{moment}")})
        (row,) = refusals.recent(db, moment)
        assert row["invoker"] == "\\ud800\\x00" + "x" * 254 + "…"
        return row["count"], row["since"], row["request_id"]

    def work(db):
        assert after(db, 2, 100) == (2, 100, "id-100")
        assert after(db, 3, 99) == (5, 99, "id-100")  # a slower worker
        assert after(db, 1, 1000) == (1, 1000, "id-1000")

    on_a_board(work)


def test_a_barred_address_gets_in_once_it_has_waited():
    def work(db):
        for _ in range(access.GUESSES_OF_ONE):
            assert access.attempt(db, "a", False, 100) == 0
        assert access.attempt(db, "a", False, 130) == 30
        assert access.attempt(db, "a", True, 159.5) == 1
        assert access.attempt(db, "a", True, 160) == 0

    on_a_board(work)


def test_a_part_is_shown_as_the_worker_that_is_worst_off_sees_it():
    well, ill = ({"name": "UDM", "level": level, "summary": level, "facts": []} for level in ("ok", "down"))
    assert [(each["level"], each["summary"]) for each in parts.of_node([[well], [ill], [well]], 4)] == [
        ("down", "down (1 of 3 workers)"),
        ("warning", "3 of 4 reporting"),
    ]
