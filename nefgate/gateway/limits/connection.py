"""Running the counting script on Redis or Valkey: one server, a Sentinel service or a cluster."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import unquote

import orjson
from prometheus_client import Counter
from pydantic import SecretStr
from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ResponseError

from nefgate.common.background import Background
from nefgate.common.events import Events
from nefgate.common.metrics import OptionalGauge
from nefgate.common.tls import redis_options
from nefgate.gateway.limits.counters import UnavailableError
from nefgate.gateway.limits.settings import Address, LimiterSettings

log = logging.getLogger(__name__)
events = Events(__name__)

SCRIPT = files("nefgate.gateway.limits").joinpath("count.lua").read_text(encoding="utf-8")
CONNECTIONS = 8
TICKS = 25
KEYS_AT_ONCE = 128
"""Redis does nothing else during a call, so a batch with this many keys takes no further step."""

UP = OptionalGauge(
    "nefgate_limiter_redis_up", "Whether limits are being counted in Redis.", multiprocess_mode="livemin"
)
ERRORS = Counter("nefgate_limiter_redis_errors_total", "Calls to Redis that failed or timed out.")


class Step(NamedTuple):
    """What one request wants of its counters. count.lua explains the members."""

    action: str
    request: str
    keys: Sequence[str]
    rows: Sequence[Any]


@dataclass(slots=True)
class _Batch:
    steps: list[tuple[Step, asyncio.Future[Any]]] = field(default_factory=list)
    keys: int = 0


class Connection:
    """The steps of requests that wait at the same time share one call, which costs far more than a step.

    After one failure every step fails at once, until `check` finds Redis working again.
    """

    def __init__(self, settings: LimiterSettings, url: SecretStr) -> None:
        self._settings = settings
        self._url = url
        self._address = Address(url.get_secret_value())
        self._turns = asyncio.Semaphore(CONNECTIONS)
        self._open_batches: dict[str, _Batch] = {}
        self._background = Background()
        self._clients: list[Any] = []
        self._script: Any = None
        self._suspect = "af:{-}"
        self._reported = False
        self.up = False

    async def run(self, action: str, request: str, keys: Sequence[str], rows: Sequence[Any]) -> Any:
        if not self.up:
            raise UnavailableError("Redis is down")
        # In a cluster, one call can reach only the keys of one AF.
        group = _tag(keys[0]) if self._address.layout == "cluster" else ""
        batch = self._open_batches.get(group)
        if batch is None or batch.keys >= KEYS_AT_ONCE:
            batch = self._open_batches[group] = _Batch()
            self._background.spawn(self._send(group, batch))
        result = asyncio.get_running_loop().create_future()
        batch.steps.append((Step(action, request, keys, rows), result))
        batch.keys += len(keys)
        return await result

    async def _send(self, group: str, batch: _Batch) -> None:
        try:
            async with self._turns:
                if self._open_batches.get(group) is batch:
                    del self._open_batches[group]
                wanted = [(step, result) for step, result in batch.steps if not result.cancelled()]
                if wanted and self.up and (answers := await self._try([step for step, _ in wanted])):
                    for (_, result), answer in zip(wanted, answers, strict=True):
                        if not result.cancelled():
                            result.set_result(answer)
        finally:
            for _, result in batch.steps:
                if not result.done():
                    result.set_exception(UnavailableError("Redis is down"))

    async def _try(self, steps: Sequence[Step]) -> Any:
        """An answer for each step, or None if the call failed."""
        script = self._script
        try:
            async with asyncio.timeout(None) as deadline:
                with _Patience(deadline, self._settings.timeout):
                    return await self._call(steps)
        except Exception as error:  # the client's errors have no common base
            if script is self._script:
                self._suspect = _tag(steps[0].keys[0])
                self._failed(error)
            return None

    async def check(self) -> None:
        """If Redis is down, try it afresh: a failover may have moved it."""
        if self.up:
            with suppress(UnavailableError):
                await self.run("peek", "", ["af:{-}:check"], [["window", 1, 1000, False, 0, 0, 0]])
            return
        await self.close()
        try:
            self._connect()
            async with asyncio.timeout(4 * self._settings.timeout * len(self._address.servers) + 2):
                # A write, beside the key that failed: a replica, a full server and a cluster that has lost
                # that shard all answer a ping.
                row = ["window", 10**9, 1000, False, 0, 0, 0]
                await self._call([Step("take", "", [f"{self._suspect}:check"], [row])])
        except Exception as error:
            self._failed(error)
            return
        if self._reported:
            log.warning("Redis is back, and limits are shared again")
        self.up, self._reported = True, False
        UP.set(1)

    async def is_replica(self) -> bool:
        """Log in and ask, without writing. Raises `UnavailableError` with the reason."""
        try:
            self._connect()
            async with asyncio.timeout(4 * self._settings.timeout * len(self._address.servers) + 2):
                await self._clients[-1].ping()
                if self._address.layout:  # Sentinel and a cluster find the primary themselves
                    return False
                with suppress(ResponseError):  # a user may be denied this command
                    return bool((await self._clients[-1].role())[0] == b"slave")
                return False
        except Exception as error:
            raise UnavailableError(self._reason(error)) from None
        finally:
            await self.close()

    async def close(self) -> None:
        self.up, self._script = False, None  # a call that fails from now on says nothing about Redis
        clients, self._clients = self._clients, []
        for client in clients:
            with suppress(Exception):
                await asyncio.wait_for(client.aclose(), 1)

    async def _call(self, steps: Sequence[Step]) -> Any:
        names = [f"{self._settings.prefix}:{key}" for step in steps for key in step.keys]
        work = orjson.dumps([(step.action, step.request, step.rows) for step in steps])
        return orjson.loads(await self._script(names, (work,)))

    def _failed(self, error: Exception) -> None:
        ERRORS.inc()
        UP.set(0)
        self.up = False
        reason = self._reason(error)
        if self._reported:
            # Such as a refused password, once the server is back.
            events.warning("Redis still cannot be used: %s", reason, key=type(error).__name__)
        else:
            self._reported = True
            local = self._settings.on_failure == "local"
            outcome = "each node counts alone" if local else "requests under a limit are refused"
            log.error("Redis is down, so %s: %s", outcome, reason)

    def _reason(self, error: Exception) -> str:
        reason = str(error) or "no answer in time"
        for secret in (unquote(self._address.password), self._sentinel_password()):
            reason = reason.replace(secret, "***") if secret else reason
        return reason

    def _sentinel_password(self) -> str | None:
        password = self._settings.sentinel_password
        return password.get_secret_value() if password else None

    def _connect(self) -> None:
        address = self._address = Address(self._url.get_secret_value())  # its file may have changed
        settings = self._settings
        tls = redis_options(settings.ca, settings.cert, settings.key) if address.tls else {}
        options: dict[str, Any] = {
            "username": unquote(address.username) or None,
            "password": unquote(address.password) or None,
            "retry": Retry(NoBackoff(), 0),  # a repeated script would count twice
            "socket_connect_timeout": 2 * settings.timeout + 1,
            "socket_timeout": 2 * settings.timeout + 5,
            "protocol": 2,
            **tls,
        }
        client: Any
        if address.layout == "cluster":
            nodes = [ClusterNode(host, port) for host, port in address.servers]
            client = RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)
        elif address.layout == "sentinel":
            login = {"username": settings.sentinel_username, "password": self._sentinel_password()}
            watchers = {**login, "socket_timeout": settings.timeout, **tls}
            sentinel = Sentinel(address.servers, sentinel_kwargs=watchers, db=address.database, **options)
            self._clients.append(sentinel)
            client = sentinel.master_for(unquote(address.service))
        else:
            client = Redis(
                host=address.servers[0][0], port=address.servers[0][1], db=address.database, **options
            )
        self._clients.append(client)
        self._script = client.register_script(SCRIPT)


def _tag(key: str) -> str:
    """The start of a key, up to the braces that choose its shard."""
    return key[: key.index("}") + 1]


class _Patience:
    """A timeout counted in ticks, so that time lost to our own busy event loop is not held against Redis."""

    def __init__(self, deadline: asyncio.Timeout, seconds: float) -> None:
        self._deadline = deadline
        self._tick = seconds / TICKS

    def __enter__(self) -> None:
        self._wait(TICKS)

    def __exit__(self, *error: object) -> None:
        self._timer.cancel()

    def _wait(self, ticks: int) -> None:
        if ticks:
            self._timer = asyncio.get_running_loop().call_later(self._tick, self._wait, ticks - 1)
        else:
            self._deadline.reschedule(0)
