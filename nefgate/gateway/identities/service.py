"""What the rest of the gateway asks about identifiers."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.files.secrets import Derived
from nefgate.files.yaml import Document
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.contract import Resolver
from nefgate.gateway.identities.pseudonyms import Pseudonyms
from nefgate.gateway.identities.settings import PseudonymSettings, ResolverSettings
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.loader import load_plugin
from nefgate.gateway.service import Service
from nefgate.gateway.state.keys import GENERATED
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af
from nefgate.policies.request import Kind

STEPS_BETWEEN_PAUSES = 50


class Identities(Service):
    _pseudonyms: Derived[Pseudonyms]

    def __init__(
        self,
        resolvers: ResolverSettings | list[ResolverSettings] | None,
        pseudonyms: PseudonymSettings | None,
        source: Document,
        make: Callable[[type[Resolver], Any], Resolver],
        served: ServedApis,
        store: Store,
        udm_of: Callable[[str], Resolver | None],
    ) -> None:
        """`make` builds a resolver from its class and its options.

        `udm_of` gives the UDM that the backend of that name asks about subscribers, if there is one.
        """
        self._udm_of = udm_of
        self._resolvers = resolvers
        self._settings = pseudonyms or PseudonymSettings()
        self._source = source
        self._make = make
        self._served = served
        self._store = store
        self.chain = Chain()
        self.version = 0
        """Grows with each reload."""
        self.takes_real_identifiers = self._settings.real_identifiers == "accept"

    def load(self) -> None:
        if isinstance(self._resolvers, list):
            self.chain.resolvers = [self._build(entry, place) for place, entry in enumerate(self._resolvers)]
        elif self._resolvers:
            self.chain.resolvers = [self._build(self._resolvers)]
        for by in self._served.by.values():
            if by.internal_identifiers and not self.chain.resolvers:
                message = "`internal` needs an `identities` section to look subscribers up in"
                raise SettingError(message, "backends", by.backend, "identifiers")

    def _build(self, entry: ResolverSettings, *place: int) -> Resolver:
        try:
            kind = load_plugin("nefgate.resolvers", entry.type, Resolver)  # type: ignore[type-abstract]
            options = self._source.validate(kind.Options, "identities", *place, data=entry.model_extra or {})
            return self._make(kind, options)
        except SettingError as error:
            raise SettingError(str(error), "identities", *place, *error.keys) from None

    async def check(self) -> None:
        await self.chain.load()

    async def start(self) -> None:
        settings = self._settings
        wants_stored = any(key.get_secret_value() == GENERATED for key in settings.keys)
        stored = await self._store.secret("pseudonyms") if wants_stored else None

        def build(texts: list[str]) -> Pseudonyms:
            keys = [stored if stored and text == GENERATED else text.encode() for text in texts]
            return Pseudonyms(settings.domain, keys)

        self._pseudonyms = Derived(settings.keys, build)
        await self.chain.load()
        for resolver in self.chain.resolvers:
            await resolver.start()

    async def stop(self) -> None:
        for resolver in self.chain.resolvers:
            await resolver.stop()

    def watched(self) -> Sequence[Path]:
        return [path for resolver in self.chain.resolvers for path in resolver.watched()]

    async def reload(self) -> None:
        try:
            await self.chain.load()
        finally:
            self.version += 1  # one file may have loaded although another is faulty

    def status(self) -> dict[str, Any]:
        return {"resolvers": [{"type": type(one).__name__, **one.status()} for one in self.chain.resolvers]}

    async def unmask(self, exchange: Exchange) -> None:
        """Put real identifiers in place of the AF's own pseudonyms, so that policy judges the real ones.

        Another AF's pseudonym cannot be opened, so it is treated like any unknown external id.
        """
        af = exchange.af
        if not af.pseudonyms:
            return
        pseudonyms = self._pseudonyms.get()
        for count, named in enumerate(exchange.named, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            if named.kind is not Kind.UE or named.value is None:
                continue
            if real := pseudonyms.unmask(af.id, named.value):
                named.value = real
                named.site.replace(real)
            elif not self.takes_real_identifiers:
                raise Problem(
                    403,
                    "PSEUDONYM_REQUIRED",
                    "Name the UE by an external id that this gateway gave you.",
                    invalid=[(named.pointer, "is not one of your pseudonyms")],
                )

    def real_name(self, af: Af, name: str) -> str:
        """What one of this AF's pseudonyms stands for. Any other name is returned as it is."""
        return self._pseudonyms.get().unmask(af.id, name) or name

    async def internal_id(self, external: str) -> str | None:
        """The SUPI or internal group id. Raises a 503 `Problem` if a resolver fails."""
        return await self.chain.internal_id(external)

    async def names_of(self, supi: str, api: str) -> Sequence[str]:
        """A subscriber's real GPSIs, also if only the UDM of the API's backend knows it."""
        udm = self._udm_of(by.backend) if (by := self._served.by.get(api)) else None
        return await (Chain([*self.chain.resolvers, udm]) if udm else self.chain).external_ids(supi)

    def subscribers(self, af: Af, api: str) -> Subscribers:
        """For one request, reply or notification. Do not keep it: policy and subscribers change."""
        by = self._served.by.get(api)
        return Subscribers(
            af,
            api,
            self.chain.resolvers,
            self._udm_of(by.backend) if by else None,
            self._current_pseudonyms,
            resolvers_decide=by is not None and not by.asks_udm,
        )

    def _current_pseudonyms(self) -> Pseudonyms:
        return self._pseudonyms.get()
