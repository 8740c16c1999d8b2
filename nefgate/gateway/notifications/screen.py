"""Whether an AF may get a notification, and how much of it. Asked on intake, and before each attempt."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import orjson

from nefgate.common.offload import by_size
from nefgate.common.problems import Problem
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.model import Api, Catalogue
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.notifications.acknowledgements import AcknowledgementUrls
from nefgate.gateway.notifications.callbacks import Callback, Flag
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.judge import is_listed
from nefgate.gateway.resources.model import Resource, State, age_of
from nefgate.gateway.resources.reports import Left, withhold
from nefgate.gateway.resources.service import Resources
from nefgate.policies.model import Af
from nefgate.policies.request import Kind, Named

CREATE_SECONDS = 120
"""By then a create has an entry in the register, or its worker has died."""
SUBJECTS = (Kind.UE, Kind.GROUP)


class Withheld(Problem):
    """The resource is allowed, but this notification is only about subscribers whom a deny rule covers."""

    def __init__(self) -> None:
        super().__init__(403, "UE_NOT_ALLOWED", "It reports only on subscribers whom a deny rule covers.")


def no_subscription() -> Problem:
    return Problem(404, "SUBSCRIPTION_NOT_FOUND", "No subscription has this callback URL. Stop notifying it.")


def unknown_ue() -> Problem:
    return Problem(
        403, "UE_NOT_ALLOWED", "The body names no UE, or one that is not or no longer among the AF's `ues`."
    )


class Screen:
    """Each check raises a 403 or 404 `Problem` for no, and a 503 while nobody can tell."""

    def __init__(
        self,
        catalogue: Catalogue,
        policies: PolicySource,
        identities: Identities,
        resources: Resources,
        concealer: Concealer,
        acknowledgements: AcknowledgementUrls,
        capif: CapifProvider | None,
    ) -> None:
        self._catalogue = catalogue
        self._policies = policies
        self._identities = identities
        self._resources = resources
        self._concealer = concealer
        self._acknowledgements = acknowledgements
        self._capif = capif

    def recipient(self, callback: Callback) -> Af:
        af = self._policies.current.af(callback.af)
        if af is None or (callback.flags & Flag.LISTED and not is_listed(af)):
            raise Problem(403, "AF_UNKNOWN", "The AF is not in the policy.")
        if not af.active(time.time()):
            raise Problem(403, "AF_SUSPENDED", "The AF is suspended, or its access has expired.")
        if callback.api not in self._catalogue.apis or not _may_use(af, callback.api):
            raise Problem(403, "API_NOT_ALLOWED", "The AF may not use this API.")
        return af

    async def check(
        self, af: Af, callback: Callback, record: Subscription, document: Any, accepted: float
    ) -> Subscribers:
        """Judge the resource, and take the reports on denied subscribers out of `document`.

        Returns what it has looked up, for `conceal`.
        """
        policy, judge, api = self._policies.current, self._resources.judge, self._catalogue.apis[callback.api]
        subscribers = self._identities.subscribers(af, api.name)
        if api.to_af:
            # It has no subscription and is not published, so the policy alone says who may hear of whom.
            facts = await by_size(len(orjson.dumps(document)), partial(self._facts_in, af, api, document))
        else:
            if self._capif is not None:
                await self._capif.check_recipient(af.invokers, api.name)
            resource = await self._entry(callback, record)
            facts = _as_of(resource.facts or _facts_in_callback(api, callback), accepted)
            judged = resource if facts is resource.facts else replace(resource, facts=facts)
            await judge.check_resource(policy, judged, subscribers=subscribers)
            await self._check_above(resource)
            if accepted <= facts.consent_revoked and "consentsRevoked" not in document:
                raise Problem(403, "USER_CONSENT_NOT_GRANTED", "A user has revoked their consent since.")
        if af.denies_ues:
            left = await withhold(policy, subscribers, api, judge.question(af, api.name, facts), document)
            if left is not Left.REPORTS:
                raise unknown_ue() if api.to_af else Withheld()
        return subscribers

    async def conceal(self, subscribers: Subscribers, api: Api, document: Any, resource: str = "") -> Any:
        """A checked document as the AF gets it. `resource` is the id of the entry that it is about."""
        ack_url = self._acknowledgements.take(subscribers.af, api, document, "" if api.to_af else resource)
        shown = await self._concealer.document(self._concealer.view(subscribers), api, document)
        if ack_url:
            shown[api.ack_link] = ack_url
        if api.to_af and not await subjects(api, shown):
            raise unknown_ue()
        return shown

    async def _check_above(self, resource: Resource) -> None:
        """A resource beneath another need not name a UE itself."""
        for holder in await self._resources.above(resource):
            if holder.state is State.ENDING:
                raise no_subscription()
            holder = holder if holder.facts else await self._resources.read_facts(holder)
            if holder.facts:
                await self._resources.judge.check_resource(self._policies.current, holder)

    async def _entry(self, callback: Callback, record: Subscription) -> Resource:
        resource = record.resource or self._resources.under_way(callback.subscription)
        age = age_of(callback.subscription)
        if resource is None and age is not None and age < CREATE_SECONDS:
            raise Problem(503, "RESOURCE_BUSY", "The request that creates its resource has not ended yet.")
        resource = resource or await self._resources.search(callback.af, callback.api, callback.subscription)
        if resource is None:
            if age is not None:
                raise no_subscription()
            return Resource(callback.subscription, callback.af, callback.api)  # release 0.1 needed no entry
        taken_away = resource.state is State.ENDED and resource.facts is None and not resource.callbacks
        if resource.state is State.ENDING or taken_away:
            raise no_subscription()
        return resource if resource.facts else await self._resources.read_facts(resource)

    def _facts_in(self, af: Af, api: Api, document: Any) -> Facts:
        """Concealment would only take a name off, and leave what is said of it."""
        for named in find(api, document):
            if named.kind in SUBJECTS and not af.may_know(
                self._identities.real_name(af, named.value), api.name
            ):
                raise unknown_ue()
            if named.kind is Kind.AF_ID and named.value != af.id:
                raise Problem(403, "AF_ID_MISMATCH", "The body names another AF than the path.")
        return Facts("POST", [], frozenset())


async def subjects(api: Api, document: Any) -> list[str]:
    """The UEs and groups that a document names."""
    named = await by_size(len(orjson.dumps(document)), partial(find, api, document))
    return sorted({each.value for each in named if each.kind in SUBJECTS})


def _as_of(facts: Facts, accepted: float) -> Facts:
    """A notification that was queued before an update may be about a UE that the update took out."""
    return replace(facts, named=[*facts.named, *facts.former]) if accepted <= facts.changed else facts


def _facts_in_callback(api: Api, callback: Callback) -> Facts:
    """For a resource of release 0.1 that cannot be read. What its callback does not say counts as "any"."""
    named = [Named(Kind.CALLBACK, callback.url)] if callback.url else []
    if target := callback.target:
        is_ue, is_group = target.startswith(("msisdn-", "extid-")), target.startswith("extgroupid-")
        named.append(Named(Kind.UE if is_ue else Kind.GROUP if is_group else Kind.ADDRESS, target))
    return Facts("POST", named, next((each.expected for each in api.operations if each.creates), frozenset()))


def _may_use(af: Af, api: str) -> bool:
    """A deny rule with further conditions is about requests, and leaves the API open."""
    granted = any(not rule.shadow and rule.covers_api(api) for rule in af.terms.allow)
    return granted and not any(
        not rule.shadow
        and rule.covers_api(api)
        and rule.written.model_dump(exclude_defaults=True).keys() <= {"name", "apis"}
        for rule in af.terms.deny
    )
