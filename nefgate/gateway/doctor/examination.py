"""Every peer of one configuration, tried at the same time."""

import asyncio
from collections.abc import Awaitable, Iterable, Iterator
from pathlib import Path

from nefgate.files.errors import Fault, FileError
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.backends.core.backend import CoreBackend
from nefgate.gateway.backends.http import HttpBackend
from nefgate.gateway.checking import check_all
from nefgate.gateway.doctor.core import CoreExamination
from nefgate.gateway.doctor.issuers import examine_introspection, examine_issuer
from nefgate.gateway.doctor.servers import examine_resolver, examine_upstream
from nefgate.gateway.doctor.storage import Contents, examine_redis, examine_store
from nefgate.gateway.identities.udm import UdmResolver
from nefgate.gateway.runtime import Gateway, load_gateway
from nefgate.gateway.settings import load_settings
from nefgate.gateway.state.store import StoreError
from nefgate.gateway.stored_faults import state_errors

CONFIGURATION = "Configuration"


async def examine(path: Path) -> list[Finding]:
    errors, warnings = await check_all(path)
    try:
        gateway = load_gateway(load_settings(path))
    except FileError as error:
        return _misconfigured(errors or error.faults)
    try:
        # `check` counts a damaged store as an error, but that need not keep us from the other peers.
        damage = list(state_errors(gateway.settings.state))
        if others := [error for error in errors if error not in damage]:
            return _misconfigured(others)
        store, contents = await examine_store(gateway.store, damage)
        noted = f", with {len(warnings)} warning(s) that `nefgate check` shows" if warnings else ""
        findings = [Finding(CONFIGURATION, True, f"{path} loads{noted}"), store]
        for found in await asyncio.gather(*_peers(gateway, contents)):
            findings += found
        # After the backends, since a resolver may borrow the NF instance id that they have just recalled.
        for resolver in gateway.identities.chain.resolvers:
            if isinstance(resolver, UdmResolver):
                findings += await examine_resolver(resolver)
        return findings
    finally:
        await gateway.credentials.stop()
        gateway.store.close()


def _misconfigured(errors: Iterable[Fault]) -> list[Finding]:
    remedy = "correct it; no peer is tried until the files load"
    return [Finding(CONFIGURATION, False, str(error), remedy) for error in errors]


def _peers(gateway: Gateway, contents: Contents) -> Iterator[Awaitable[list[Finding]]]:
    yield examine_redis(gateway.settings.limiter)
    if gateway.capif:
        yield _examine_capif(gateway.capif, contents)
    for issuer in gateway.credentials.issuers:
        yield examine_issuer(
            issuer, "issuers" if issuer.settings in gateway.settings.issuers else "capif.tokens"
        )
    yield from map(examine_introspection, gateway.credentials.introspectors)
    for name, backend in gateway.backends.by_name.items():
        if isinstance(backend, CoreBackend):
            apis = [api for api, by in gateway.served.by.items() if by.backend == name]
            store = gateway.store if contents is Contents.READABLE else None
            yield CoreExamination(name, backend.network, apis).run(store)
        elif isinstance(backend, HttpBackend):
            yield from (examine_upstream(name, backend, url) for url in backend.options.url)
        else:
            yield _untested_plugin(name)


async def _examine_capif(capif: CapifProvider, contents: Contents) -> list[Finding]:
    untested = Finding(
        "CAPIF core", False, "untested: our registration cannot be read", "mend the state store"
    )
    if contents is Contents.UNKNOWN:
        return [untested]
    try:
        return await capif.diagnose(has_store=contents is Contents.READABLE)
    except StoreError:
        return [untested]
    finally:
        await capif.stop()


async def _untested_plugin(name: str) -> list[Finding]:
    return [Finding(f"Backend {name}", True, "untested: it is a plugin")]
