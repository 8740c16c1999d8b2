"""`nefgate init`."""

import os
import re
import shlex
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from nefgate.cli.common import fail, is_valid

STARTER_FILES = ("nefgate.yaml", "policy.yaml", "subscribers.csv", "groups.csv")
OTHER_PORTS = {8081: "the internal listener", 8444: "the embedded CAPIF core", 9464: "the admin listener"}


def init(
    directory: Annotated[Path, typer.Argument(help="The folder to write into.")],
    host: Annotated[str, typer.Option(help="The name by which AFs reach the gateway.")] = "localhost",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port for AFs.")] = 8443,
    backend: Annotated[str, typer.Option(help="The URL of your NEF.")] = "http://127.0.0.1:9000",
) -> None:
    """Write a commented, working configuration with a local CA."""
    from nefgate.capif.certificates import Authority, write_private
    from nefgate.files.fields import BaseUrl, Host

    # The patterns also keep out what would need escaping in the YAML.
    if not (re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?", host) and is_valid(Host, host)):
        fail("--host takes a host name or an IPv4 address, without scheme or port", 2)
    if not (re.fullmatch(r"[\w.:/\[\]~%-]+", backend, re.ASCII) and is_valid(BaseUrl, backend)):
        fail("--backend takes a URL such as http://nef.internal:8000", 2)
    if port in OTHER_PORTS:
        fail(f"--port {port} is the port of {OTHER_PORTS[port]}; choose another", 2)
    names = (*STARTER_FILES, "server.crt", "server.key")
    if present := [name for name in names if os.path.lexists(directory / name)]:
        fail(f"{directory} already has {', '.join(present)}; nothing was changed")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        authority = Authority.open(directory / "capif-core")
        certificate, key = authority.issue_server(list(dict.fromkeys([host, "localhost", "127.0.0.1"])))
        (directory / "server.crt").write_text(certificate)
        write_private(directory / "server.key", key)
        for name in STARTER_FILES:
            template = Template(files(__package__).joinpath("starter", name).read_text())
            (directory / name).write_text(template.substitute(host=host, port=port, backend=backend))
    except OSError as error:
        fail(f"cannot write {error.filename or directory}: {error.strerror}")
    config = shlex.quote(str(directory / "nefgate.yaml"))
    typer.echo(f"Wrote {config}. AFs trust the gateway with {authority.path}. Next:")
    typer.echo(f"  nefgate serve -c {config}")
    typer.echo(f"  nefgate capif credentials issue my-af -c {config}")
