"""What one AF may know of the subscribers that a request, a reply or a notification names."""

import re
from collections.abc import Callable, Sequence

from nefgate.gateway.catalogue.identifiers import FLAGS, GROUP_ID
from nefgate.gateway.identities.chain import RememberingChain
from nefgate.gateway.identities.contract import Resolver
from nefgate.gateway.identities.deny_names import KINDS, DenyNames, find_names
from nefgate.gateway.identities.pseudonyms import Pseudonyms
from nefgate.policies.model import Af

_GROUP_ID = re.compile(GROUP_ID, FLAGS)


class Subscribers:
    """Each subscriber is looked up once, however many checks ask. So make a new one for each document.

    A method that looks something up raises a 503 `Problem` if a resolver fails.
    """

    def __init__(
        self,
        af: Af,
        api: str,
        resolvers: Sequence[Resolver],
        udm: Resolver | None,
        pseudonyms: Callable[[], Pseudonyms],
        *,
        resolvers_decide: bool,
    ) -> None:
        """`resolvers` are the operator's. `udm` is the one that the API's backend asks, if it asks one.

        `resolvers_decide` is False if the API's backend may reach a subscriber whom they do not know.
        """
        self.af = af
        self.api = api
        self.listed = RememberingChain(resolvers)
        self._network = RememberingChain([*resolvers, udm]) if udm else self.listed
        self._pseudonyms = pseudonyms
        self._resolvers_decide = resolvers_decide
        self._deny_names: dict[str | None, DenyNames] = {}
        self._hidden: dict[str, bool] = {}

    def is_for(self, af: Af, api: str) -> bool:
        """False also if the policy was reloaded between this AF and that one."""
        return self.af.terms is af.terms and self.af.id == af.id and self.api == api

    def rules_out(self, external: str) -> bool:
        """Whether we can be sure that this identifier does not exist, given that no resolver knows it."""
        return self._resolvers_decide and self.listed.is_complete(external)

    async def subscriber_for_deny(self, external: str) -> str | None:
        """The SUPI or internal group id, also of a subscriber whom only the backend's UDM knows."""
        return await (self._network if external.startswith(KINDS) else self.listed).internal_id(external)

    async def names_for_deny(self, internal: str | None, known: Sequence[str] = ()) -> DenyNames:
        """The names to hold the AF's deny rules against, for a SUPI or an internal group id.

        `internal` is None for a subscriber whose SUPI the network does not tell. `known` are GPSIs that the
        caller has for it.
        """
        if (found := self._deny_names.get(internal)) is None:
            if internal and _GROUP_ID.fullmatch(internal):
                return DenyNames(tuple(await self.listed.external_ids(internal)))
            found = self._deny_names[internal] = await self._find_names(internal, ())
        for name in known:
            if found.possible or name not in found.known:  # only then can it change the answer
                return await self._find_names(internal, known)
        return found

    async def _find_names(self, internal: str | None, known: Sequence[str]) -> DenyNames:
        return await find_names(self.listed, self._network, self.af, internal, self.api, known)

    def hides_any(self, names: Sequence[str]) -> bool:
        """Whether a deny rule for this API names one of them, whatever other conditions the rule has."""
        for name in names:
            if (hidden := self._hidden.get(name)) is None:
                hidden = self._hidden[name] = self.af.hides(name, self.api)
            if hidden:
                return True
        return False

    def may_know(self, name: str) -> bool:
        return self.af.terms.ues.covers(name) and not self.hides_any((name,))

    async def external_id(self, internal: str, form: str = "") -> str | None:
        """The AF's name for a SUPI or an internal group id, or None if it may know none.

        Among several names, one that starts with `form`, such as "msisdn-", is preferred.
        """
        af = self.af
        known = list(filter(self.may_know, await self.listed.external_ids(internal)))
        if not known or (af.denies_ues and self.hides_any((await self.names_for_deny(internal)).all)):
            return None
        if af.pseudonyms and not known[0].startswith("extgroupid-"):
            # Always mask the first name in sorted order, so that a UE with several has one pseudonym.
            return self._pseudonyms().mask(af.id, min(known))
        return next((name for name in known if name.startswith(form)), known[0])

    async def shown(self, external: str) -> str | None:
        """An external identifier as the AF may see it: unchanged, as a pseudonym, or not at all."""
        af = self.af
        pseudonyms = self._pseudonyms() if af.pseudonyms else None
        if pseudonyms and pseudonyms.unmask(af.id, external):
            return external
        if not self.may_know(external):
            return None
        internal = None
        if af.denies_ues:
            internal = await self.subscriber_for_deny(external)
            if internal and self.hides_any((await self.names_for_deny(internal, (external,))).all):
                return None
            # A name that nobody has is hidden too, or the AF could echo names and learn that the hidden
            # ones belong to a denied UE.
            if not internal and self.rules_out(external):
                return None
        elif pseudonyms:
            internal = await self.listed.internal_id(external)
        if not pseudonyms or external.startswith("extgroupid-"):
            return external
        # The same choice as in `external_id`, so that a UE has one pseudonym.
        names = sorted(await self.listed.external_ids(internal)) if internal else ()
        return pseudonyms.mask(af.id, next(filter(self.may_know, names), external))

    def real_name(self, name: str) -> str:
        """What one of the AF's pseudonyms stands for. Any other name is returned as it is."""
        return self._pseudonyms().unmask(self.af.id, name) or name
