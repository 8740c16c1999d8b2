"""The plugin itself: it puts the parts together and runs their background work."""

import logging
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from starlette.routing import BaseRoute

from nefgate.common.background import Background
from nefgate.common.messages import Call, Reply
from nefgate.files.errors import Fault, SettingError
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.backends.core.callbacks import Callbacks
from nefgate.gateway.backends.core.coverage import check_options, unserved
from nefgate.gateway.backends.core.dialects import UE_ID
from nefgate.gateway.backends.core.holdings import Holdings
from nefgate.gateway.backends.core.later import refuse_later_operation
from nefgate.gateway.backends.core.lifecycle import Lifecycle
from nefgate.gateway.backends.core.operations import Operations
from nefgate.gateway.backends.core.prober import Prober
from nefgate.gateway.backends.core.procedures import ue_id
from nefgate.gateway.backends.core.procedures.acknowledgements import Acknowledgements
from nefgate.gateway.backends.core.procedures.base import Procedure, Tools
from nefgate.gateway.backends.core.procedures.chargeable import Chargeable
from nefgate.gateway.backends.core.procedures.influence import Influence
from nefgate.gateway.backends.core.procedures.monitoring import Monitoring
from nefgate.gateway.backends.core.procedures.pfd import Pfds
from nefgate.gateway.backends.core.procedures.qos import Qos
from nefgate.gateway.backends.core.reconciler import Reconciler
from nefgate.gateway.backends.core.records import Record, Records
from nefgate.gateway.backends.core.replacement import Replacement
from nefgate.gateway.backends.core.served import APIS, MAPPED
from nefgate.gateway.backends.core.settings import CoreOptions
from nefgate.gateway.backends.core.smf_services.service import SmfServices
from nefgate.gateway.backends.core.southbound.link import on_behalf_of
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.subscribers import Subscribers
from nefgate.gateway.backends.core.southbound.udm import CoreUdm
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.backends.core.warnings import policy_warnings, setting_warnings
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.outbound.trace_context import carrying
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.server.settings import RequestSettings
from nefgate.gateway.state.store import Store
from nefgate.gateway.validation.service import Validator

log = logging.getLogger(__name__)


class CoreBackend(Backend):
    Options = CoreOptions

    def __init__(
        self,
        options: CoreOptions,
        context: BackendContext,
        *,
        store: Store,
        policies: PolicySource,
        identities: Identities,
        validator: Validator,
        resources: Resources,
        limits: RequestSettings,
    ) -> None:
        super().__init__(options, context)
        self._store = store
        self._limits = limits
        self.network = network = Network(options, context.name, context.callback_root)
        check_options(network, context.callback_root is not None)
        self._unserved = unserved(network)
        self.udm = CoreUdm(network) if network.identifiers.available else None
        self._background = Background()
        records = Records(store, context.name)
        self._tools = Tools(
            context,
            network,
            records,
            Acknowledgements(store, network.links["smf"]),
            Subscribers(network),
            policies,
            identities,
            validator.check_model,
            resources.forget,
            resources.consent_revoked,
        )
        kinds: tuple[type[Procedure], ...] = (Influence, Qos, Chargeable, Monitoring, Pfds, *MAPPED)
        self._procedures = {kind.api: kind(self._tools) for kind in kinds}
        self._smf_services = SmfServices(self._tools, self._procedures, limits)
        holdings = Holdings(records, network)
        replacement = Replacement(records, holdings, network.dialect)
        self._reconciler = Reconciler(
            records, network, holdings, replacement, self._background, ending=self._ending, ended=self._ended
        )
        self._prober = Prober(records, holdings, self._reconciler, options.session_check)
        lifecycle = Lifecycle(records, holdings, replacement, self._reconciler, options.deadline)
        self._operations = {
            api: Operations(procedure, lifecycle, self._reconciler)
            for api, procedure in self._procedures.items()
        }

    def serves(self) -> Collection[str]:
        return [api for api in APIS if api not in self._unserved]

    def warnings(self) -> Iterable[Fault | SettingError]:
        apis = set(self.serves()).intersection(self.context.apis)
        yield from setting_warnings(self.network, apis, self._tools.identities.chain)
        yield from policy_warnings(
            self.network, apis, self._tools.policies.current, self._tools.identities.chain
        )

    async def handle(self, call: Call) -> Reply:
        refuse_later_operation(call)
        with carrying(call.headers), on_behalf_of(call.af):
            if call.api == UE_ID:
                return await ue_id.retrieve(self._tools, call)
            reply = await self._operations[call.api].handle(call)
        if call.method != "GET":
            self._smf_services.changed(call.api)
        return reply

    async def internal_id(self, af: str, external: str) -> str | None:
        return await self._tools.subscribers.holder(af, external)

    def routes(self) -> Sequence[BaseRoute]:
        return [
            *self._smf_services.routes(),
            *Callbacks(self._tools, self._procedures, self._limits).routes(),
        ]

    def addresses(self) -> Collection[str]:
        return self.network.addresses()

    def status(self) -> dict[str, Any]:
        functions = {name: link.healthy for name, link in self.network.links.items()}
        return {
            "healthy": all(functions.values()),
            "dialect": self.options.dialect,
            "functions": functions,
            "unserved": self._unserved,
            "unsettled": self._reconciler.unsettled,
        }

    async def start(self) -> None:
        for reason in dict.fromkeys(self._unserved.values()):
            apis = ", ".join(api for api, its_reason in self._unserved.items() if its_reason == reason)
            log.warning("backend %s does not serve %s: %s", self.context.name, apis, reason)
        feeds = self._smf_services.feeds.values()
        for feed in feeds:
            self._background.every(0.2, feed.run)
        if nrf := self.network.nrf:
            for feed in feeds:
                nrf.offer(feed.topic.service, "v1")
            await nrf.start(self._store)
            self._background.every(0.5, nrf.keep_registered)
        self._background.every(1, self._reconciler.run)
        self._background.every(1, self._prober.run)
        self._background.every(5, self._reconciler.count)
        self._background.every(600, self._tools.acknowledgements.sweep)

    async def stop(self) -> None:
        await self._background.stop()
        if self.udm:
            await self.udm.stop()
        await self.network.close()

    async def release(self, af: str) -> None:
        await self._tools.records.end_all(af)

    async def _ending(self, record: Record) -> None:
        await self._procedures[record.api].lost(record)

    async def _ended(self, record: Record, removal_answer: Json) -> None:
        """The resource is gone from the core, and not by a DELETE that the gateway saw succeed."""
        procedure = self._procedures[record.api]
        self._smf_services.changed(record.api)
        if record.placed and (report := procedure.last_report(record, removal_answer)):
            await procedure.notify(record, report)
        await self._tools.forget(record.af, procedure.path(record))
