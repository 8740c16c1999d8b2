"""Following the CAPIF core: a regular poll, and an early look whenever an event hints at a change."""

import asyncio
import logging
import time
from contextlib import suppress

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import publishing
from nefgate.capif.provider.exposure import Hint
from nefgate.gateway.aef.inquiry import Inquiry
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.registrar import disowned
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.state.store import StoreError

log = logging.getLogger(__name__)

# Every revocation shows in the policy lists. Contexts add only what invokers change themselves, so with
# very many invokers a poll reads a share of them.
CONTEXTS_PER_POLL = 500
RETRY_SECONDS = 2.0
# A CAPIF core may announce a change just before it makes it, so each hint is followed up twice.
SECOND_LOOK_SECONDS = 0.7
MAX_HINTS_ABOUT_UNKNOWN = 1000


class Poller:
    def __init__(self, settings: CapifSettings, link: CcfLink, shared: SharedState, inquiry: Inquiry) -> None:
        self.republish = False
        """The CAPIF core lacks an API that we published."""
        # Half, so that the poll has finished and reached every worker within the interval.
        self.period = settings.poll_interval / 2
        self._policy_api = settings.policy_api
        self._link = link
        self._shared = shared
        self._inquiry = inquiry
        self._hints: set[Hint] = set()
        self._hinted = asyncio.Event()

    async def poll(self) -> None:
        started, error = time.time(), None
        try:
            await self._look_at_all(self._share(started))
            await self._check_published()
        except CcfError as failure:
            error = str(failure)
        if error and _reason(error) != _reason(self._shared.error or ""):
            log.error("the CAPIF core failed; known invokers are served from the last good state: %s", error)
        elif self._shared.error and not error:
            log.info("the CAPIF core answers again")
        with suppress(StoreError):
            await self._shared.polled(started, error, min(RETRY_SECONDS, self.period))

    def _share(self, now: float) -> list[str]:
        """By the clock, so that the turns go round whichever worker polls."""
        known = sorted(invoker for invoker, each in self._shared.invokers.items() if not each.offboarded)
        turns = max(1, -(-len(known) // CONTEXTS_PER_POLL)) if self._policy_api else 1
        return known[int(now / self.period) % turns :: turns]

    async def _look_at_all(self, invokers: list[str], api_ids: set[str] | None = None) -> None:
        in_use = self._inquiry.apis_in_use()
        losers, failures = await self._inquiry.policies(in_use if api_ids is None else in_use & api_ids)
        if failures and failures[-1].status is None:
            raise failures[-1]
        read, unread = await self._inquiry.invokers([*losers, *set(invokers) - losers], policies=False)
        # Where the lists vouch for everyone, one invoker's broken context must not shut out the rest.
        if failures or (unread and not (read and self._policy_api)):
            raise (failures or unread)[0]

    async def _check_published(self) -> None:
        try:
            listed = await publishing.published_ids(self._link.client)
        except CcfError as error:
            raise disowned(error) from None
        self.republish = not self._link.own_ids <= listed

    def hint(self, hint: Hint) -> None:
        known = hint.invokers & self._shared.invokers.keys()
        # An unknown invoker's first look-up may be on its way, with an answer from before this change.
        room = len(self._hints) + len(hint.invokers) <= MAX_HINTS_ABOUT_UNKNOWN
        self._hints.update(Hint(frozenset([invoker])) for invoker in (hint.invokers if room else known))
        if hint.api_id in self._link.own_ids:
            self._hints.add(Hint(api_id=hint.api_id))
        elif hint.api_id is None and (known or not hint.invokers):
            self._hints.add(Hint())
        self._hinted.set()

    def look_at(self, invoker: str) -> None:
        """Read this invoker's context soon, and nothing else."""
        self._hints.add(Hint(frozenset([invoker])))
        self._hinted.set()

    async def follow_hints(self) -> None:
        """One round. Hints that arrive meanwhile are gathered for the next, however many they are."""
        await self._hinted.wait()
        earlier: set[Hint] = set()
        again_at = 0.0
        while self._hints or earlier:
            self._hinted.clear()
            fresh, self._hints = self._hints, set()
            if fresh:
                await self._follow(fresh)
                again_at = again_at if earlier else time.monotonic() + SECOND_LOOK_SECONDS
            if earlier and time.monotonic() >= again_at:
                await self._follow(earlier - fresh)
                earlier, again_at = set(), time.monotonic() + SECOND_LOOK_SECONDS
            earlier |= fresh
            await asyncio.sleep(0.2)
        self._hinted.clear()

    async def _follow(self, hints: set[Hint]) -> None:
        with suppress(CcfError):  # the poll will find the same, and report it
            named = {invoker for hint in hints for invoker in hint.invokers}
            await self._inquiry.invokers(named & self._shared.invokers.keys(), policies=False)
            if Hint() in hints:
                await self._look_at_all(self._share(time.time()) if self._few() else [])
            elif api_ids := {hint.api_id for hint in hints if hint.api_id}:
                await self._look_at_all([], api_ids)

    def _few(self) -> bool:
        """Whether a hint that names nobody also reads the contexts. Without policy lists it must."""
        return not self._policy_api or len(self._shared.invokers) <= 50

    async def retry_unsaved(self) -> None:
        if self._shared.unsaved:
            await self._inquiry.invokers(list(self._shared.unsaved), policies=True)


def _reason(error: str) -> str:
    """Without the step that failed, which varies from poll to poll during one outage."""
    return error.split(": ", 1)[-1]
