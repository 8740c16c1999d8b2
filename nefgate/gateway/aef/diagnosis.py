"""What works between the gateway and its CAPIF core, and the remedy for the rest. It changes nothing."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import exposure, publishing, remedies
from nefgate.capif.provider.client import CcfClient
from nefgate.capif.provider.registration import Registration
from nefgate.gateway.aef import event_health, events, full_logs
from nefgate.gateway.aef.event_watch import GRACE_SECONDS
from nefgate.gateway.aef.health import Finding, as_time
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.registrar import Registrar, disowned
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.token_keys import CcfKeys
from nefgate.gateway.credentials.issuers import FetchError
from nefgate.gateway.state.store import Store

CORE = "CAPIF core"
# A gateway that has just started tests its events after the grace, on a job's next turn.
_VERDICT_SECONDS = GRACE_SECONDS + event_health.ARRIVAL_SECONDS + 3
_NAMES_SHOWN = 10


class Diagnosis:
    def __init__(
        self,
        settings: CapifSettings,
        event_root: str | None,
        store: Store,
        link: CcfLink,
        registrar: Registrar,
        keys: CcfKeys,
    ) -> None:
        self._settings = settings
        self._event_root = event_root
        self._store = store
        self._link = link
        self._registrar = registrar
        self._keys = keys

    async def run(self) -> list[Finding]:
        """The first finding is about the CAPIF core itself. If it fails, nothing else can be asked."""
        if (registration := self._link.registration) is None:
            return [await _finding(CORE, self._before_registration)]
        try:
            listing = await publishing.published(self._link.client)
        except CcfError as error:
            if self._settings.embedded and "cannot connect" in error.message:
                return [
                    Finding(CORE, False, error.message, "start the gateway, which runs the embedded core")
                ]
            return [_failure(CORE, disowned(error))]
        return [
            Finding(CORE, True, f"{self._link.client.url} knows the AEF {self._link.aef_id}"),
            _certificates(registration),
            await _finding("Publishing", lambda: self._publishing(listing)),
            await _finding("Admission", self._admission),
            await _finding("Events", self._events),
            await _finding("Invocation logs", self._logs),
        ]

    async def _before_registration(self) -> str:
        if self._settings.embedded:
            return "not registered yet; the first start runs the embedded core and registers"
        await self._registrar.onboarding_token()
        client = await asyncio.to_thread(CcfClient, self._link.endpoint)
        try:
            await client.reach()
        finally:
            await client.close()
        login = f", and {self._settings.username} can log in" if self._settings.username else ""
        return f"not registered yet; {client.url} answers{login}"

    async def _publishing(self, listing: list[publishing.Description]) -> str:
        if orphans := await publishing.orphans(self._link.client, listing):
            fault = f"these APIs can be neither changed nor withdrawn: {_some(orphans)}"
            raise CcfError(fault, remedy=remedies.ORPHANED)
        plan = publishing.compare(listing, self._registrar.descriptions())
        known = self._link.api_ids
        differences = {
            "not published": [name for name in plan.outdated if name not in plan.ids],
            "published with another description": [name for name in plan.outdated if name in plan.ids],
            "published but not served": list(plan.surplus.values()),
            "published under an id that the gateway lacks": [
                name for name, api_id in plan.ids.items() if known.get(name) != api_id
            ],
        }
        if faults := [f"{how}: {_some(names)}" for how, names in differences.items() if names]:
            remedy = "run `nefgate capif register`, which publishes or says why it cannot"
            raise CcfError("; ".join(faults), remedy=remedy)
        return f"the CAPIF core lists what is served ({len(listing)})"

    async def _admission(self) -> str:
        """Our AEF is no invoker, so a service that works answers that it knows nothing of it."""
        settings, link = self._settings, self._link
        await exposure.security_context(link.client, link.aef_id, link.own_ids)
        read = ["security contexts"]
        if settings.policy_api and link.own_ids:
            await exposure.allowances(link.client, min(link.own_ids), link.aef_id)
            read.append("policies")
        if "OAUTH" in settings.security_methods and not (
            settings.tokens.public_key or settings.tokens.jwks_url
        ):
            try:
                await self._keys.fetch()
            except FetchError as error:
                raise CcfError(str(error)) from None
            read.append("the key of tokens")
        return f"the gateway can read {', '.join(read)}"

    async def _events(self) -> str:
        if (root := self._event_root) is None:
            return f"off; a revocation may take {self._settings.poll_interval:g} s"
        deadline = time.monotonic() + _VERDICT_SECONDS
        while True:
            health = await event_health.read(self._store, self._link.aef_id, root)
            if health.error:
                raise CcfError(health.error)
            if health.silent:
                fault, remedy = event_health.silence(root)
                raise CcfError(fault, remedy=remedy)
            if health.heard and not health.awaited_since:
                return f"the last arrived at {root} at {as_time(health.heard)}"
            if not await events.is_kept(self._store, self._link.aef_id, root):
                return f"untested, as no running gateway has subscribed for {root}"
            if time.monotonic() > deadline:
                raise CcfError(f"none has arrived at {root}", remedy="start the gateway, which tests them")
            await asyncio.sleep(0.25)

    async def _logs(self) -> str:
        if not self._settings.logging_api:
            return "off"
        if full := await full_logs.read(self._store, self._link.aef_id):
            raise CcfError(f"the CAPIF core's record is full for {_some(full)}", remedy=full_logs.REMEDY)
        return "no invoker's record is known to be full"


def _certificates(registration: Registration) -> Finding:
    subject, now = "Certificates", time.time()
    ends = {role: dates[1] for role, each in registration.functions.items() if (dates := each.validity())}
    if expired := [role for role, end in ends.items() if end < now]:
        remedy = remedies.START_AFRESH if "AMF" in expired else "run `nefgate capif register`"
        return Finding(subject, False, f"expired: {', '.join(expired)}", remedy)
    if registration.renewing:
        fault = f"the renewal for the {' and '.join(registration.renewing)} is unfinished"
        return Finding(subject, False, fault, "run `nefgate capif register`")
    text = f"valid until {as_time(min(ends.values()))}" if ends else "this core issues none"
    return Finding(subject, True, text)


async def _finding(subject: str, check: Callable[[], Awaitable[str]]) -> Finding:
    try:
        return Finding(subject, True, await check())
    except CcfError as error:
        return _failure(subject, error)


def _failure(subject: str, error: CcfError) -> Finding:
    return Finding(subject, False, error.message, error.remedy)


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(sorted(names)[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
