"""The `udm` resolver: Nudm_SDM's id translation and group identifiers (TS 29.503)."""

import re
import time
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol
from urllib.parse import quote, urlencode

import orjson
from prometheus_client import Histogram
from pydantic import Field

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.files.fields import BaseUrl, Seconds, Section
from nefgate.gateway.catalogue.identifiers import FLAGS, GROUP_ID, REALM, USER
from nefgate.gateway.identities.cache import Cache
from nefgate.gateway.identities.chain import unavailable
from nefgate.gateway.identities.contract import Resolver, ResolverContext
from nefgate.gateway.outbound import Client, OutboundError, Transport

events = Events(__name__)

LATENCY = Histogram(
    "nefgate_udm_request_duration_seconds",
    "Time that the UDM took over a look-up, by outcome.",
    ["outcome"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2),
)

_SUPI = re.compile(rf"imsi-(\d{{5}})\d{{0,10}}|(?:nai|gci|gli)-{USER}({REALM})", FLAGS)
_GROUP_ID = re.compile(GROUP_ID, FLAGS)
# The schema's Gpsi also matches a SUPI, and some UDMs answer with one.
_EXTERNAL = re.compile(r"msisdn-\d{5,15}|ext(group)?id-[^@]+@[^@]+", re.ASCII)
_MAX_NETWORKS = 1000


class UdmCaching(Section):
    cache_size: int = Field(default=50_000, gt=0, strict=True)
    """Answers that each worker keeps."""
    cache_lifetime: Seconds = 60
    """How long an answer is kept."""
    unknown_lifetime: Seconds = 5
    """How long "no such subscriber" is kept."""


class UdmOptions(UdmCaching, Transport):
    url: BaseUrl
    """The UDM's API root, without `/nudm-sdm`."""
    version: Literal["v1", "v2"] = "v2"
    """Of Nudm_SDM."""
    timeout: Seconds = 2
    """Seconds for one look-up."""
    plmns: tuple[Annotated[str, Field(pattern=r"^\d{3}-\d{2,3}$")], ...] = ()
    """Home networks as `MCC-MNC`, so that their IMSIs are concealed as bare digits before any look-up."""
    tokens_from: str | None = None
    """The name of a `core` backend whose NRF gives access tokens for the UDM."""


class Nrf(Protocol):
    """Gives access tokens. A token names a registered instance, so the resolver borrows a backend's."""

    async def authorization(self, nf_type: str, service: str) -> dict[str, str]: ...

    def forget_token(self, service: str) -> None: ...


@dataclass(frozen=True, slots=True)
class _Answer:
    counterparts: tuple[str, ...] = ()
    evaded: frozenset[str] = frozenset()
    """The kinds of GPSI for which the UDM gave something else, so that the subscriber may still have one."""

    def __bool__(self) -> bool:
        return bool(self.counterparts or self.evaded)


class UdmLookUps(Resolver):
    """What is asked of a UDM, and what its answers mean. A subclass says how to reach it."""

    def __init__(self, options: Any, context: ResolverContext, caching: UdmCaching) -> None:
        super().__init__(options, context)
        self._cache = Cache(self._fetch, caching.cache_size, caching.cache_lifetime, caching.unknown_lifetime)
        self._networks: set[str] = set()
        self._healthy = True

    @abstractmethod
    async def _send(self, about: str, path: str, query: dict[str, str]) -> Reply:
        """A GET under the root of Nudm_SDM, about the subscriber or group with that identifier."""

    async def internal_id(self, external: str) -> str | None:
        if not _EXTERNAL.fullmatch(external):
            return None
        return next(iter((await self._cache.get(external)).counterparts), None)

    async def external_ids(self, internal: str) -> Sequence[str]:
        if not (_SUPI.fullmatch(internal) or _GROUP_ID.fullmatch(internal)):
            return ()
        return (await self._cache.get(internal)).counterparts

    async def lists_every_name(self, internal: str, kind: str) -> bool:
        return (
            bool(await self.external_ids(internal)) and kind not in (await self._cache.get(internal)).evaded
        )

    def is_complete(self, external: str) -> bool:
        """Some UDMs translate no groups."""
        return not external.startswith("extgroupid-")

    def networks(self) -> Collection[str]:
        return self._networks

    def status(self) -> dict[str, Any]:
        return {"healthy": self._healthy, "cached": len(self._cache)}

    async def stop(self) -> None:
        self._cache.cancel()

    async def _fetch(self, identifier: str) -> _Answer:
        """An identifier's counterparts. The two directions cannot collide, so they share the cache."""
        if identifier.startswith("extgroupid-"):
            return self._internal(await self._group("ext-group-id", identifier), "intGroupId", _GROUP_ID)
        if _GROUP_ID.fullmatch(identifier):
            return _Answer(_externals([await self._group("int-group-id", identifier)]))
        path = f"/{quote(identifier, safe='@')}/id-translation-result"
        if _EXTERNAL.fullmatch(identifier):
            return self._internal(await self._get(identifier, path, {}), "supi", _SUPI)
        # A UDM answers with one type of GPSI, and a deny rule may use the other.
        answers = {
            kind: await self._get(identifier, path, {"requested-gpsi-type": gpsi_type})
            for kind, gpsi_type in (("msisdn-", "MSISDN"), ("extid-", "EXT_ID"))
        }
        evaded = frozenset(
            kind
            for kind, answer in answers.items()
            if answer is not None and not str(answer.get("gpsi")).startswith(kind)
        )
        return _Answer(_externals(list(answers.values())), evaded)

    async def _group(self, parameter: str, identifier: str) -> dict[str, Any] | None:
        # free5GC answers 501, and its groups then come from the next resolver.
        return await self._get(
            identifier, "/group-data/group-identifiers", {parameter: identifier}, (404, 501)
        )

    def _internal(self, answer: dict[str, Any] | None, member: str, form: re.Pattern[str]) -> _Answer:
        if answer is None:
            return _Answer()
        value = answer.get(member)
        if not (isinstance(value, str) and (match := form.fullmatch(value))):
            raise self._failure(f"its answer has no valid {member}")
        if form is _SUPI and len(self._networks) < _MAX_NETWORKS:
            self._networks.add(match[1] or match[2].lower())
        return _Answer((value,))

    async def _get(
        self, about: str, path: str, query: dict[str, str], unknown: Collection[int] = (404,)
    ) -> dict[str, Any] | None:
        started, outcome = time.perf_counter(), "failed"
        try:
            reply = await self._send(about, path, query)
            if reply.status != 200 and reply.status not in unknown:
                raise self._failure(f"it answered {reply.status}")
            answer = orjson.loads(reply.body) if reply.status == 200 else None
            if reply.status == 200 and not isinstance(answer, dict):
                raise self._failure("its answer is not a JSON object")
            self._healthy, outcome = True, "unknown" if answer is None else "found"
            return answer
        except OutboundError as error:
            raise self._failure(str(error)) from None
        except orjson.JSONDecodeError:
            raise self._failure("its answer is not JSON") from None
        finally:
            LATENCY.labels(outcome).observe(time.perf_counter() - started)

    def _failure(self, reason: str) -> Exception:
        events.warning("a look-up in the UDM failed: %s", reason)
        self._healthy = False
        return unavailable()


class UdmResolver(UdmLookUps):
    Options = UdmOptions

    def __init__(self, options: UdmOptions, context: ResolverContext, nrfs: Mapping[str, Nrf]) -> None:
        """`nrfs` holds the NRF of each `core` backend that has one, by the backend's name."""
        super().__init__(options, context, options)
        self._root = f"{options.url.rstrip('/')}/nudm-sdm/{options.version}"
        self._client = Client(options)
        self._networks |= {plmn.replace("-", "")[:5] for plmn in options.plmns}
        self._nrf = nrfs.get(options.tokens_from or "")
        if options.tokens_from and self._nrf is None:
            raise SettingError(
                "should name a backend of type `core` that has an `nrf` section", "tokens_from"
            )

    def addresses(self) -> Collection[str]:
        return (self.options.url,)

    async def probe(self, gpsi: str) -> Reply:
        """One look-up, whatever its answer."""
        return await self._send(gpsi, f"/{gpsi}/id-translation-result", {})

    async def stop(self) -> None:
        await super().stop()
        await self._client.close()

    async def _send(self, about: str, path: str, query: dict[str, str]) -> Reply:
        url = self._root + path + (f"?{urlencode(query)}" if query else "")
        accept = {"accept": "application/json"}
        if self._nrf is None:
            return await self._client.request("GET", url, accept)
        for _ in range(2):
            token = await self._nrf.authorization("UDM", "nudm-sdm")
            reply = await self._client.request("GET", url, accept | token)
            if reply.status != 401:
                break
            self._nrf.forget_token("nudm-sdm")
        return reply


def _externals(answers: list[dict[str, Any] | None]) -> tuple[str, ...]:
    names = []
    for answer in filter(None, answers):
        more = answer.get("additionalGpsis")
        names += [answer.get("gpsi"), answer.get("extGroupId"), *(more if isinstance(more, list) else ())]
    return tuple(dict.fromkeys(name for name in names if isinstance(name, str) and _EXTERNAL.fullmatch(name)))
