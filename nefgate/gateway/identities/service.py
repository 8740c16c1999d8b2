"""What the rest of the gateway asks about identifiers."""

import asyncio
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.files.secrets import Derived
from nefgate.files.yaml import Document
from nefgate.gateway.catalogue.identifiers import FLAGS, GROUP_ID
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.contract import Resolver
from nefgate.gateway.identities.deny_names import KINDS, DenyNames, find_names
from nefgate.gateway.identities.pseudonyms import Pseudonyms
from nefgate.gateway.identities.settings import GENERATED, PseudonymSettings, ResolverSettings
from nefgate.gateway.loader import load_plugin
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af
from nefgate.policies.request import Kind

STEPS_BETWEEN_PAUSES = 50
_GROUP_ID = re.compile(GROUP_ID, FLAGS)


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
        for count, named in enumerate(exchange.named, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            if named.kind is not Kind.UE or named.value is None:
                continue
            if real := self._pseudonyms.get().unmask(af.id, named.value):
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

    def rules_out(self, external: str, api: str) -> bool:
        """Whether we can be sure that this identifier does not exist, given that no resolver knows it.

        We cannot if the resolvers' lists are partial, or if the API's backend goes on to ask its UDM.
        """
        return not self._served.by[api].asks_udm and self.chain.is_complete(external)

    async def internal_id(self, external: str) -> str | None:
        """The SUPI or internal group id. Raises a 503 `Problem` if a resolver fails."""
        return await self.chain.internal_id(external)

    async def subscriber_for_deny(self, external: str, api: str | None) -> str | None:
        """Like `internal_id`, but it also finds a subscriber whom only the UDM of the API's backend knows."""
        return await (self._network(api) if external.startswith(KINDS) else self.chain).internal_id(external)

    async def names_for_deny(
        self, af: Af, internal: str | None, api: str | None, known: Sequence[str] = ()
    ) -> DenyNames:
        """The names to hold the AF's deny rules against, for a SUPI or an internal group id.

        `internal` is None for a subscriber whose SUPI the network does not tell. `known` are GPSIs that the
        caller has for it. The result depends on the policy, so do not keep it. Raises a 503 `Problem` if a
        look-up fails.
        """
        if internal and _GROUP_ID.fullmatch(internal):
            return DenyNames(tuple(await self.chain.external_ids(internal)))
        return await find_names(self.chain, self._network(api), af, internal, api, known)

    async def names_of(self, supi: str, api: str) -> Sequence[str]:
        """A subscriber's real GPSIs, also if only the UDM of the API's backend knows it."""
        return await self._network(api).external_ids(supi)

    def _network(self, api: str | None) -> Chain:
        by = self._served.by.get(api or "")
        udm = self._udm_of(by.backend) if by else None
        return Chain([*self.chain.resolvers, udm]) if udm else self.chain

    async def _is_hidden(self, af: Af, internal: str, api: str | None, known: Sequence[str] = ()) -> bool:
        if not af.denies_ues:
            return False
        return any(af.hides(name, api) for name in (await self.names_for_deny(af, internal, api, known)).all)

    async def external_id(self, af: Af, internal: str, api: str | None = None, form: str = "") -> str | None:
        """The AF's name for a SUPI or an internal group id, or None if it may know none.

        Among several names, one that starts with `form`, such as "msisdn-", is preferred.
        """
        names = await self.chain.external_ids(internal)
        known = [name for name in names if af.may_know(name, api)]
        if not known or await self._is_hidden(af, internal, api):
            return None
        if af.pseudonyms and not known[0].startswith("extgroupid-"):
            # Always mask the first name in sorted order, so that a UE with several has one pseudonym.
            return self._pseudonyms.get().mask(af.id, min(known))
        return next((name for name in known if name.startswith(form)), known[0])

    async def shown(self, af: Af, external: str, api: str | None = None) -> str | None:
        """An external identifier as this AF may see it: unchanged, as a pseudonym, or not at all."""
        if af.pseudonyms and self._pseudonyms.get().unmask(af.id, external):
            return external
        if not af.may_know(external, api):
            return None
        if af.denies_ues:
            internal = await self.subscriber_for_deny(external, api)
        else:
            internal = await self.chain.internal_id(external) if af.pseudonyms else None
        if af.denies_ues and not internal:
            # A denied UE's other names are hidden below. A name that nobody has is hidden too, or the AF
            # could echo names and learn that the hidden ones belong to a denied UE.
            belongs_to_nobody = api and api in self._served and self.rules_out(external, api)
            if belongs_to_nobody:
                return None
        needs_pseudonym = af.pseudonyms and not external.startswith("extgroupid-")
        if internal:
            if await self._is_hidden(af, internal, api, [external]):
                return None
            if needs_pseudonym:
                names = await self.chain.external_ids(internal)
                # The same choice as in `external_id`, so that a UE has one pseudonym.
                external = min((name for name in names if af.may_know(name, api)), default=external)
        return self._pseudonyms.get().mask(af.id, external) if needs_pseudonym else external
