"""Keeping the one registration that all workers and nodes share, and its published APIs."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from nefgate.capif.ccf.service import Ccf
from nefgate.capif.errors import CcfError
from nefgate.capif.provider import management, publishing
from nefgate.capif.provider.client import CcfClient
from nefgate.capif.provider.registration import ROLES, Registration, Role
from nefgate.capif.provider.remedies import LOST_REGISTRATION, START_AFRESH
from nefgate.gateway.aef.descriptions import descriptions
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

DRAFT = "capif/draft"
_SAVE_ATTEMPTS = 60


class Registrar:
    def __init__(
        self,
        settings: CapifSettings,
        api_root: str,
        served: ServedApis,
        store: Store,
        link: CcfLink,
        shared: SharedState,
        embedded: Ccf | None,
    ) -> None:
        self._api_root = api_root
        self._served = served
        self._store = store
        self._embedded = embedded
        self._settings = settings
        self._link = link
        self._shared = shared
        self._unfinished: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """One process at a time changes anything at the CAPIF core, and starts from the latest state."""
        async with self._store.lock("capif/registration", wait=120):
            await self._shared.sync()
            yield

    async def register(self) -> None:
        """Does nothing if there is a registration."""
        async with self.turn():
            if self._link.registration is not None:
                return
            store, name = self._store, self._settings.name
            token, source, authority = await self.onboarding_token()
            # Saved before it is sent. Should the answer be lost, the CAPIF core knows a repeat by its regSec.
            if earlier := await store.get(DRAFT):
                draft = Registration.model_validate(earlier)
            else:
                functions = await management.new_functions(name, ROLES)
                draft = Registration(name=name, secret=token, functions=functions, authority=authority)
                await store.put(DRAFT, draft.model_dump(mode="json"))
            await self._to_the_end(self._enrol(draft, token, source, repeat=bool(earlier)))

    async def _enrol(self, draft: Registration, token: str, source: str, *, repeat: bool) -> None:
        client = await asyncio.to_thread(CcfClient, self._link.endpoint, draft)
        try:
            registration = await management.register(client, draft, token, source)
        except CcfError as error:
            if not repeat and error.had_no_effect:
                await self._store.delete(DRAFT)
            elif repeat and error.status in (400, 403, 409):
                raise CcfError(
                    f"{error}. An earlier attempt was cut short, and may have left a provider without APIs "
                    f"at the CAPIF core, which its administrator can delete. "
                    f"To register again, {START_AFRESH}",
                    error.status,
                ) from None
            raise
        finally:
            await client.close()
        await self._save(registration, anew=True)
        await self._store.delete(DRAFT)
        log.info("registered with the CAPIF core as the AEF %s", registration.id_of("AEF"))

    async def onboarding_token(self) -> tuple[str, str, str | None]:
        """The token, where it came from, and the CA that came with it."""
        settings, endpoint = self._settings, self._link.endpoint
        if self._embedded is not None:
            return (
                await self._embedded.onboarding_token("provider"),
                "the embedded core's onboarding token",
                None,
            )
        if settings.onboarding_token:
            return settings.onboarding_token.get_secret_value(), "capif.onboarding_token", None
        if not settings.username or not settings.password:
            raise CcfError(
                "cannot register as a provider: give capif.username and capif.password, "
                "or capif.onboarding_token"
            )
        if settings.register_url:
            endpoint = replace(endpoint, url=settings.register_url, url_key="capif.register_url")
        register = await asyncio.to_thread(CcfClient, endpoint)
        try:
            password = settings.password.get_secret_value()
            token, authority = await management.log_in(register, settings.username, password)
        finally:
            await register.close()
        return token, f"the onboarding token of {settings.username}", authority

    def descriptions(self) -> dict[str, publishing.Description]:
        """What the configuration serves, by API name."""
        return descriptions(self._served, self._api_root, self._link.aef_id, self._settings.security_methods)

    async def publish(self, *, only_if_lost: bool = False) -> None:
        """Make the CAPIF core's list of our APIs what the configuration serves."""
        async with self.turn():
            client = self._link.client
            # What looked lost may have been unpublished by a node with a newer configuration.
            if only_if_lost and self._link.own_ids <= await publishing.published_ids(client):
                return
            wanted = self.descriptions()
            try:
                published, failures = await publishing.reconcile(client, wanted)
            except CcfError as error:
                raise disowned(error) from None
            # An API that failed keeps its old id. Polls then miss it at the CAPIF core, and try again.
            api_ids = {name: each for name, each in self._link.api_ids.items() if name in wanted} | published
            if (registration := self._link.registration) and api_ids != registration.api_ids:
                await self._shared.register(registration.model_copy(update={"api_ids": api_ids}))
            if failures:
                raise failures[0]

    def renewal_due(self) -> bool:
        registration = self._link.registration
        return registration is not None and bool(registration.due(time.time()))

    async def renew(self, *, force: bool = False) -> None:
        """The AMF goes last, and alone: while its certificate holds, a lost answer can be asked for again."""
        async with self.turn():
            groups: tuple[tuple[Role, ...], ...] = (("APF", "AEF"), ("AMF",))
            for roles in groups:
                registration = self._link.registration
                if registration is None or registration.functions["AMF"].certificate is None:
                    return
                if force or set(roles) & set(registration.due(time.time())):
                    await self._to_the_end(self._renew(registration, roles))

    async def _renew(self, registration: Registration, roles: tuple[Role, ...]) -> None:
        # New keys on every attempt: OpenCAPIF certifies only a request that differs from the one it holds.
        fresh = await management.new_functions(registration.name, roles)
        others = tuple(role for role in registration.renewing if role not in roles)
        await self._shared.register(registration.model_copy(update={"renewing": others + roles}))
        try:
            renewed = await management.renew(self._link.client, registration, fresh)
        except CcfError as error:
            if error.had_no_effect:
                await self._shared.register(registration)
            if "AMF" in registration.renewing and error.status in (401, 403):
                raise CcfError(
                    f"{error}. The CAPIF core replaced the AMF's certificate and its answer was lost. "
                    f"The APIs work until the other certificates expire; before then, {START_AFRESH}",
                    error.status,
                ) from None
            raise
        await self._save(renewed.model_copy(update={"renewing": others}))
        if "AMF" in roles:
            await management.use_certificate(self._link.client)
        log.info("renewed the CAPIF certificate of the %s", " and ".join(roles))

    async def withdraw(self, *, tell_ccf: bool) -> None:
        async with self.turn():
            if tell_ccf and (registration := self._link.registration):
                try:
                    await management.deregister(self._link.client, registration)
                except CcfError as error:
                    raise disowned(error) from None
            await self._shared.register(None, anew=True)
            await self._store.delete(DRAFT)

    async def _save(self, registration: Registration, *, anew: bool = False) -> None:
        """The CAPIF core will not say it again, so a passing fault of the store must not lose it."""
        for _ in range(_SAVE_ATTEMPTS):
            try:
                return await self._shared.register(registration, anew=anew)
            except StoreError:
                await asyncio.sleep(1)
        raise StoreError("the CAPIF certificates could not be saved")

    async def _to_the_end(self, step: Coroutine[Any, Any, None]) -> None:
        """A shutdown waits for this step, or the CAPIF core's answer might never reach the store."""
        task = asyncio.create_task(step)
        self._unfinished.add(task)
        task.add_done_callback(self._unfinished.discard)
        await asyncio.shield(task)

    async def finish(self) -> None:
        if self._unfinished:
            await asyncio.wait(self._unfinished, timeout=2 * self._settings.timeout)


def disowned(error: CcfError) -> CcfError:
    """Adds advice to a refusal of our own certificate."""
    return error.with_remedy(LOST_REGISTRATION) if error.status in (401, 403, 404) else error
