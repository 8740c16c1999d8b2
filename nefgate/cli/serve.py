"""`nefgate serve` and `nefgate check`."""

import asyncio
import logging
import signal
from pathlib import Path

import typer

from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, as_data, show_json
from nefgate.cli.table import JsonOption


def serve(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the gateway until SIGTERM or Ctrl-C. SIGHUP reloads its files."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    import uvloop

    if not uvloop.run(_serve(config)):
        raise typer.Exit(1)


async def _serve(config: Path) -> bool:
    from nefgate.common.logs import configure_logging
    from nefgate.gateway.server.signals import stop_on_signals
    from nefgate.gateway.server.sockets import bind_all
    from nefgate.gateway.server.supervisor import Supervisor, inherited_sockets
    from nefgate.gateway.settings import load_settings

    stop = stop_on_signals()
    settings = load_settings(config)
    configure_logging(settings.log.level)
    sockets = inherited_sockets() or bind_all(settings.addresses())
    if settings.listen.workers > 1 and "lifeline" not in sockets:
        sockets.pop("public").close()  # it is free; each worker binds it once it is ready
        return await Supervisor(config, settings.listen.workers, sockets).run(stop)

    from nefgate.gateway import worker

    await worker.serve(worker.Worker(settings, sockets), stop, sockets.get("lifeline"))
    return True


def check(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Load everything without starting, and report each problem with its file and line."""
    from nefgate.gateway.checking import check_all

    logging.getLogger("nefgate").setLevel(logging.ERROR)  # or warnings would be shown twice
    errors, warnings = asyncio.run(check_all(config, lambda line: typer.echo(line, err=as_json)))
    if as_json:
        show_json({"ok": not errors, "errors": as_data(errors), "warnings": as_data(warnings)})
        raise typer.Exit(int(bool(errors)))
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    for error in errors:
        typer.echo(f"error: {error}", err=True)
    if errors:
        raise typer.Exit(1)
    typer.echo(f"{config} is good" + (f", with {len(warnings)} warning(s)" if warnings else ""))
