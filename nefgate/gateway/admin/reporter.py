"""Each worker puts what it knows on the board, so that any of them can answer for the node."""

import asyncio
import os
import time
from contextlib import suppress
from sqlite3 import Connection

import orjson

from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.gateway.admin import parts, refusals, traffic
from nefgate.gateway.admin.board import Board
from nefgate.gateway.service import Service

SILENT_SECONDS = 10
"""A worker that has not reported for this long is dead or stuck."""


class Reporter(Service):
    def __init__(self, board: Board, worker_parts: parts.WorkerParts, collected: refusals.Refusals) -> None:
        self._board = board
        self._worker_parts = worker_parts
        self._collected = collected
        self._sampler = traffic.Sampler()
        self._slot = traffic.slot_at(time.time())
        self._refusals: refusals.Kinds = {}
        self._background = Background()

    async def start(self) -> None:
        self._background.every(0, self._report_on_the_second)

    async def stop(self) -> None:
        if not self._background:
            return
        await self._background.stop()
        with suppress(Problem):
            await self._board.write(
                lambda db: db.execute("DELETE FROM workers WHERE pid = ?", (os.getpid(),))
            )

    async def _report_on_the_second(self) -> None:
        """On the clock's seconds, so that all workers cut their slots at the same moment."""
        await asyncio.sleep(1.01 - time.time() % 1)
        now = time.time()
        ended = traffic.slot_at(now) - 1
        if sampling := traffic.slot_at(now) != self._slot:
            await self._sampler.sample()
        state = self._worker_parts.describe()
        # What the board did not take is offered again, while newer refusals wait in their own bounds.
        self._refusals = self._refusals or self._collected.take()

        def write(db: Connection) -> None:
            db.execute("DELETE FROM workers WHERE abs(time - ?) > ?", (now, SILENT_SECONDS))
            db.execute("REPLACE INTO workers VALUES (?, ?, ?)", (os.getpid(), now, orjson.dumps(state)))
            if self._refusals:
                refusals.save(db, self._refusals)
            if sampling:
                traffic.save(db, ended, self._sampler.unsent)

        await self._board.write(write)
        self._refusals = {}
        if sampling:
            self._slot, self._sampler.unsent = ended + 1, {}


def reports(db: Connection) -> list[list[parts.Part]]:
    """The latest of each living worker."""
    return [orjson.loads(text) for (text,) in db.execute("SELECT parts FROM workers ORDER BY pid")]
