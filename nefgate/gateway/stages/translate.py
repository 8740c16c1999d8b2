"""translate: from the identifiers that an AF knows to the network's own. A failure stops the request."""

import asyncio

import orjson
from prometheus_client import Counter

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.paths import split_path
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.concealment.guesses import may_hold_internal_ids, refuse_internal_ids
from nefgate.gateway.concealment.links import SEALED
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.deny_names import not_checkable
from nefgate.gateway.identities.inbound import add_internal_ids
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES, Identities
from nefgate.gateway.stages.authorize import denied_under
from nefgate.policies.request import Kind, Named

TRANSLATIONS = Counter(
    "nefgate_translations_total",
    "External identifiers looked up for requests, by kind and outcome.",
    ["kind", "outcome"],
)
_COUNTS = {
    (kind, outcome): TRANSLATIONS.labels(kind.value, outcome)
    for kind in (Kind.UE, Kind.GROUP)
    for outcome in ("found", "unknown", "failed")
}


class Translate:
    def __init__(self, served: ServedApis, identities: Identities, concealer: Concealer) -> None:
        self._served = served
        self._identities = identities
        self._concealer = concealer

    async def run(self, exchange: Exchange) -> None:
        targets = [named for named in exchange.named if named.kind is Kind.UE or named.kind is Kind.GROUP]
        if may_hold_internal_ids(exchange):
            await refuse_internal_ids(exchange, self._concealer.scanner(), targets)
        self._unseal(exchange)
        if exchange.document is not None:
            exchange.checked_body = orjson.dumps(exchange.document)
        if not targets:
            return
        internal = self._served.by[exchange.operation.api.name].internal_identifiers
        if self._identities.chain.resolvers or exchange.af.denies_ues:
            await self._look_up(exchange, targets, needed=internal)
        if internal and len(targets) > STEPS_BETWEEN_PAUSES:
            await asyncio.to_thread(add_internal_ids, targets, exchange.identifiers)
        elif internal:
            add_internal_ids(targets, exchange.identifiers)

    def _unseal(self, exchange: Exchange) -> None:
        """An id that was not sealed for this AF stays as it is, and names nothing."""
        links, af, operation = self._concealer.links, exchange.af, exchange.operation
        exchange.backend_path = exchange.path
        if SEALED in exchange.path:
            exchange.params = {
                name: links.unseal(af, value) or value for name, value in exchange.params.items()
            }
            exchange.backend_path = operation.path(exchange.params)
            split_path(exchange.backend_path)  # through a backend's echo, an AF can have its own text sealed
        for member in operation.references if isinstance(exchange.document, dict) else ():
            if isinstance(value := exchange.document.get(member), str):
                exchange.document[member] = links.unseal(af, value) or value

    async def _look_up(self, exchange: Exchange, targets: list[Named], needed: bool) -> None:
        """Where the result is not `needed`, the backend may know subscribers that the resolvers do not."""
        subscribers = self._identities.subscribers(exchange.af, exchange.operation.api.name)
        found, denies = exchange.identifiers, exchange.af.denies_ues
        for count, named in enumerate(targets, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            if named.value is None or named.value in found:
                continue
            certain = needed or subscribers.rules_out(named.value)
            # The register notes whom a name stands for, so that it can tell when a number has moved.
            if not (certain or denies or exchange.document is not None):
                continue
            try:
                internal = await subscribers.listed.internal_id(named.value)
                names = None
                if denies and (subscriber := internal or await subscribers.subscriber_for_deny(named.value)):
                    names = await subscribers.names_for_deny(subscriber, [named.value])
            except Problem:
                _COUNTS[named.kind, "failed"].inc()
                raise
            _COUNTS[named.kind, "found" if internal else "unknown"].inc()
            if (certain and not internal) or (names and await denied_under(exchange, names.known)):
                raise _unknown(named)
            if names and names.possible and await denied_under(exchange, names.possible):
                raise not_checkable()
            if internal:
                found[named.value] = internal


def _unknown(named: Named) -> Problem:
    invalid = [(named.pointer, "is not known to the network")]
    if named.kind is Kind.GROUP:
        return Problem(404, "GROUP_NOT_FOUND", "No group has this identifier. Check it.", invalid=invalid)
    return Problem(404, "UE_NOT_FOUND", "No subscriber has this identifier. Check it.", invalid=invalid)
