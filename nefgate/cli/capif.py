"""`nefgate capif`: the gateway's registration with its CAPIF core."""

from __future__ import annotations

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nefgate.cli import ccf as ccf_commands
from nefgate.cli.audited import note_change
from nefgate.cli.certificate import certificate
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail

if TYPE_CHECKING:
    from nefgate.capif.ccf.service import Ccf
    from nefgate.gateway.aef.service import CapifProvider

app = typer.Typer(help="Register with the CAPIF core, see its state, and run the embedded one.")

_STATES = {
    "ok": "registered, and the CAPIF core answers",
    "impaired": "the CAPIF core answers, but what is marked below does not work",
    "degraded": "the CAPIF core is failing; known invokers are served from the last good state",
    "stale": "the last good state is older than max_stale; every caller is refused",
    "unregistered": "run `nefgate capif register`, or start the gateway",
}


@app.command()
def register(
    config: ConfigOption = DEFAULT_CONFIG,
    renew: Annotated[
        bool, typer.Option("--renew", help="Also replace the keys and certificates now.")
    ] = False,
) -> None:
    """Register as a provider, once, and publish the served APIs. `serve` does the same."""

    async def work() -> None:
        async with _provider(config, run_ccf=True, create=True) as capif:
            known = capif.link.registration is not None
            note_change()
            await capif.registrar.register()
            await capif.registrar.renew(force=renew and known)
            await capif.registrar.publish()
            how = (
                ("Renewed the certificates of" if renew else "Already registered as")
                if known
                else "Registered as"
            )
            typer.echo(f"{how} the AEF {capif.aef_id}. Published APIs: {len(capif.link.api_ids)}.")

    asyncio.run(work())


@app.command()
def status(
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the registration, and whether publishing and events work. Exits with 1 unless all is well."""
    from nefgate.gateway.aef import health

    async def work() -> dict[str, Any]:
        async with _provider(config, run_ccf=False) as capif:
            findings = await capif.diagnose() if capif.link.registration else []
            report = health.report(capif.settings, capif.link, capif.shared)
            return health.with_findings(report, findings) | {"apis": capif.link.api_ids}

    report = asyncio.run(work())
    typer.echo(json.dumps(report) if as_json else _as_text(report))
    raise typer.Exit(0 if report["healthy"] else 1)


@app.command()
def withdraw(
    config: ConfigOption = DEFAULT_CONFIG,
    forget: Annotated[
        bool, typer.Option("--forget", help="Only drop our record of it, for a core that has lost it.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """End the registration and unpublish every API. Invokers must then discover them again."""

    async def work() -> None:
        async with _provider(config, run_ccf=True) as capif:
            aef_id = capif.aef_id
            if aef_id and not yes:
                typer.confirm(
                    f"Every token and security context for {aef_id} stops working. Go on?", abort=True
                )
            note_change()
            await capif.registrar.withdraw(tell_ccf=not forget)
            done = "Forgot" if forget else "Withdrew"
            typer.echo(f"{done} the registration of the AEF {aef_id}." if aef_id else "Not registered.")
            if aef_id and forget:
                typer.echo(
                    "If the CAPIF core still has this provider, its APIs stay listed until the CAPIF core's "
                    "administrator deletes it."
                )

    asyncio.run(work())


app.command()(certificate)
app.add_typer(ccf_commands.app)


@asynccontextmanager
async def _provider(config: Path, *, run_ccf: bool, create: bool = False) -> AsyncIterator[CapifProvider]:
    from nefgate.capif.errors import CcfError
    from nefgate.gateway.runtime import load_gateway
    from nefgate.gateway.settings import load_settings

    gateway = load_gateway(load_settings(config))
    if (capif := gateway.capif) is None:
        fail(f"{config} has no `capif:` section")
    async with AsyncExitStack() as stack:
        stack.callback(gateway.store.close)
        await gateway.store.open(create=create)
        if run_ccf and gateway.ccf:
            await _host_embedded(gateway.ccf, stack)
        stack.push_async_callback(capif.stop)
        await capif.reload()
        await capif.shared.sync()
        try:
            yield capif
        except CcfError as error:
            fail(error)


async def _host_embedded(ccf: Ccf, stack: AsyncExitStack) -> None:
    """Serve it for the length of the command, unless a running gateway holds its port."""
    from nefgate.gateway.aef.embedded import host_ccf
    from nefgate.gateway.server.sockets import bind
    from nefgate.gateway.service import StartError

    try:
        sock = bind(ccf.settings.host, ccf.settings.port)
    except StartError:
        sock = None
    await host_ccf(stack, ccf, sock)


def _as_text(report: dict[str, Any]) -> str:
    expiry = ", ".join(f"{role} {time}" for role, time in report["certificates_expire"].items())
    lines = {
        "State": f"{report['state']}: {_STATES[report['state']]}",
        "Core": report["core"] + (" (embedded)" if report["embedded"] else ""),
        "AEF id": report["aef_id"],
        "Provider id": report["provider_id"],
        "Security methods": ", ".join(report["security_methods"]),
        "Published APIs": str(report["published_apis"]),
        "Known invokers": str(report["invokers"]),
        "Last good poll": report["last_success"],
        "Serves until": None if report["state"] in ("ok", "impaired") else report["serves_until"],
        "Certificates expire": expiry,
        "Error": report["error"],
    }
    for finding in report["findings"][1:]:  # the first is about the CAPIF core, and shows as the state
        if finding["ok"] and finding["subject"] == "Certificates":
            continue  # their expiry is shown above
        remedy = f"\n{'':<21}Remedy: {finding['remedy']}" if finding["remedy"] else ""
        lines[finding["subject"]] = ("" if finding["ok"] else "FAILING: ") + finding["text"] + remedy
    return "\n".join(f"{name + ':':<21}{value}" for name, value in lines.items() if value)
