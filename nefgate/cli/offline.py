"""A gateway's register, policy and subscribers for a command, whether or not a gateway is running."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from nefgate.cli.common import fail
from nefgate.files.errors import FileError, SettingError
from nefgate.files.sheets import cells
from nefgate.gateway.backends.core.backend import CoreBackend
from nefgate.gateway.catalogue.identifiers import INTERNAL, canonical
from nefgate.gateway.policy_tools.question import one_ue
from nefgate.gateway.resources.survey import Survey
from nefgate.gateway.runtime import Gateway
from nefgate.gateway.settings import load_settings


@asynccontextmanager
async def opened(config: Path) -> AsyncIterator[Gateway]:
    """Nothing listens, delivers or registers with an NRF: only the parts that judge are started."""
    settings = load_settings(config)
    gateway = Gateway(settings)
    async with AsyncExitStack() as stack:
        stack.callback(gateway.store.close)
        await gateway.store.open(create=False)
        try:
            for service in (gateway.backends, gateway.policies, gateway.identities):
                service.load()
        except SettingError as error:
            raise FileError(settings.source.fault(str(error), *error.keys)) from None
        stack.push_async_callback(gateway.backends.stop)
        for backend in gateway.backends.by_name.values():
            if isinstance(backend, CoreBackend) and backend.network.nrf:
                await backend.network.nrf.start(gateway.store)  # its access tokens name our instance
            elif not isinstance(backend, CoreBackend):
                await backend.start()
        stack.push_async_callback(gateway.identities.stop)
        await gateway.identities.start()
        await gateway.notifications.load_key()
        yield gateway


def read_ue(text: str) -> str:
    """A UE as an operator may type it: any GPSI, a bare number, a SUPI, a group or an address."""
    if INTERNAL.fullmatch(text := text.strip()):
        return canonical(text)
    try:
        return one_ue(cells.ue(text) if not text.startswith(cells.UE_PREFIXES) else text)
    except ValueError:
        fail(
            "--ue takes one UE, as msisdn-491701234567, extid-a@example.com, imsi-..., a group or an address",
            2,
        )


async def names_of(gateway: Gateway, name: str) -> set[str]:
    """Every name of the subscriber or group that `read_ue` gave. Raises a `Problem` if a look-up fails."""
    identities, served = gateway.identities, gateway.served
    for af in gateway.policies.current.afs.values():
        name = identities.real_name(af, name) if af.pseudonyms else name
    is_external = name.startswith(cells.UE_PREFIXES)
    if not (is_external or INTERNAL.fullmatch(name)):
        return {name}
    internal = await identities.internal_id(name) if is_external else name
    for api in {by.backend: api for api, by in served.by.items()}.values():
        internal = internal or await gateway.backends.internal_id(api, "", name)
    names = {name, internal, *await identities.chain.external_ids(internal)} if internal else {name}
    if len(names) == 1:
        names |= await Survey(gateway.store, gateway.resources).stored_names(name)
    return names
