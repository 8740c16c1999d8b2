"""`nefgate apis`: the catalogue."""

from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nefgate.cli.common import api_names, fail, with_any_config
from nefgate.cli.table import JsonOption, show_rows

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway


def _gateway(config: Path | None) -> "Gateway | None":
    if config is None:
        return None
    from nefgate.gateway.runtime import load_gateway
    from nefgate.gateway.settings import load_settings

    return load_gateway(load_settings(config))


def apis(
    name: Annotated[
        str | None, typer.Argument(help="List this API's operations instead.", autocompletion=api_names)
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            envvar="NEFGATE_CONFIG",
            help="Add this gateway's own APIs and its backends. Default: ./nefgate.yaml.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the APIs that the gateway knows, or the operations of one."""
    from nefgate.gateway.catalogue.load import load_catalogue

    gateway = with_any_config(config, _gateway)
    known = (gateway.catalogue if gateway else load_catalogue()).apis
    rows: list[dict[str, object]] = []
    if name is None:
        for api in known.values():
            row = {"name": api.name, "version": api.version, "title": api.title}
            rows.append(
                {**row, "caller": "network" if api.to_af else "AF", "operations": len(api.operations)}
            )
            if gateway:
                rows[-1]["backend"] = (
                    gateway.backends.for_api(api.name).context.name if api.name in gateway.served else None
                )
    elif name in known:
        for operation in known[name].operations:
            path = operation.api.root + operation.template.rstrip("/")
            rows.append({"operation": operation.name, "method": operation.method, "path": path})
            rows[-1]["body"] = operation.media_types
    else:
        close = get_close_matches(name.lower(), known, 1, cutoff=0.5)
        fail(f"there is no API {name!r}; " + (f"did you mean {close[0]}?" if close else "see `nefgate apis`"))
    show_rows(rows, as_json, "There are no APIs.")
