"""Waiting for the requests that are a few steps behind."""

import asyncio

import pytest

from nefgate.common import batching
from nefgate.common.batching import MAX_TURNS, QUIET_TURNS, call_when_caught_up, in_step


def steps_taken_by_the_call(steps):
    """How far a request with that many steps to go has come when the callback runs."""

    async def scenario():
        taken, seen = [], asyncio.get_running_loop().create_future()
        call_when_caught_up(lambda: seen.set_result(len(taken)))
        for step in range(steps):
            await in_step()
            taken.append(step)
        return await seen

    return asyncio.run(scenario())


@pytest.fixture(autouse=True)
def however_slow_the_machine(monkeypatch):
    monkeypatch.setattr(batching, "MAX_SECONDS", 3600)


@pytest.mark.parametrize("steps", [0, 1, QUIET_TURNS + 2, MAX_TURNS - 2])
def test_a_request_that_is_a_few_steps_behind_catches_up(steps):
    assert steps_taken_by_the_call(steps) == steps


def test_requests_that_never_stop_coming_are_not_waited_for():
    assert steps_taken_by_the_call(1000) <= MAX_TURNS


def test_slow_turns_are_not_waited_for(monkeypatch):
    monkeypatch.setattr(batching, "MAX_SECONDS", 0)
    assert steps_taken_by_the_call(1000) <= 1
