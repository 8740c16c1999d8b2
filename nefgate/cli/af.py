"""`nefgate af`: an application function's side of CAPIF, against any CAPIF core."""

import json
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from nefgate.capif.invoker.errors import InvokerError
from nefgate.cli import af_notifications, af_self_service
from nefgate.cli.af_common import (
    DEFAULT_DIRECTORY,
    Aef,
    Directory,
    MovedCcf,
    Verbose,
    opened,
    reporting,
    trace,
)
from nefgate.cli.common import fail
from nefgate.cli.table import JsonOption, show_rows
from nefgate.files.text import printable, read_text

app = typer.Typer(help="Act as an AF: onboard with a CAPIF core, discover APIs, get tokens and call.")
app.add_typer(af_self_service.app)
app.add_typer(af_notifications.app)


class Security(StrEnum):
    OAUTH = "OAUTH"
    PKI = "PKI"


@app.command()
def onboard(
    core: Annotated[str | None, typer.Option(help="The CAPIF core's URL, such as https://capifcore.")] = None,
    demo: Annotated[
        Path | None,
        typer.Option(help="A running demo's folder, to take the CAPIF core and credentials from."),
    ] = None,
    username: Annotated[str | None, typer.Option(help="The credential that the operator issued.")] = None,
    password: Annotated[
        str | None, typer.Option(envvar="NEFGATE_AF_PASSWORD", help="Its password. Asked for if left out.")
    ] = None,
    onboarding_token: Annotated[
        str | None, typer.Option(envvar="NEFGATE_AF_ONBOARDING_TOKEN", help="Instead of a user name.")
    ] = None,
    ca: Annotated[
        Path | None,
        typer.Option(help="CA certificates (PEM) of the CAPIF core and the AEFs. Default: the system's."),
    ] = None,
    register: Annotated[
        str | None, typer.Option(help="The URL of OpenCAPIF's register service. Default: the CAPIF core's.")
    ] = None,
    name: Annotated[str, typer.Option(help="How the operator sees this invoker.")] = "nefgate af",
    notification_url: Annotated[str | None, typer.Option(help="Where the CAPIF core may notify it.")] = None,
    directory: Directory = DEFAULT_DIRECTORY,
    verbose: Verbose = False,
) -> None:
    """Make a key, have the CAPIF core certify it, and print the new invoker's id."""
    from nefgate.capif.invoker.client import Invoker

    given = {"core_url": core, "username": username, "password": password, "ca": ca}
    if demo:
        # A password in the environment is for another CAPIF core, unless a user name comes with it.
        given["password"] = password if username else None
    options: dict[str, Any] = _demo_options(demo) if demo else {}
    options |= {key: value for key, value in given.items() if value is not None}
    if "core_url" not in options:
        fail("give the CAPIF core's URL with --core, or a demo's folder with --demo", 2)
    if username and password is None:
        if not sys.stdin.isatty():
            fail("give the password in NEFGATE_AF_PASSWORD", 2)
        options["password"] = typer.prompt("Password", hide_input=True, err=True)
    if notification_url:
        options["notification_url"] = notification_url
    with reporting():
        invoker = Invoker.onboard(
            directory,
            token=onboarding_token,
            register_url=register,
            name=name,
            observe=trace if verbose else None,
            **options,
        )
    typer.echo(f"Onboarded. The key and certificate are in {directory}. The invoker's id:", err=True)
    typer.echo(invoker.id)


@app.command()
def discover(
    name: Annotated[str, typer.Argument(help="Show only APIs whose name contains this.")] = "",
    as_json: JsonOption = False,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """List the APIs that the CAPIF core has."""
    with opened(directory, core, verbose) as invoker:
        services = [service for service in invoker.discover() if name.lower() in service.name.lower()]
    rows = [
        {"name": service.name, "url": service.url, "security": service.methods, "aef_id": service.aef_id}
        | ({"api_id": service.api_id} if as_json else {})
        for service in services
    ]
    show_rows(rows, as_json, "No API was found.")


@app.command()
def token(
    apis: Annotated[
        list[str] | None, typer.Argument(help="API names. Default: all that are discovered.")
    ] = None,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """Put the APIs in the security context, and print a new access token for them."""
    with opened(directory, core, verbose) as invoker:
        typer.echo(invoker.token(apis or (), aef_id=aef, fresh=True))


@app.command()
def call(
    method: Annotated[str, typer.Argument(help="GET, POST, PUT, PATCH or DELETE.")],
    target: Annotated[
        str,
        typer.Argument(
            help="A path such as /3gpp-traffic-influence/v1/{afId}/subscriptions, where {afId} stands for "
            "your own AF; or a URL within a discovered API."
        ),
    ],
    data: Annotated[
        str | None, typer.Option("--data", "-d", help="The JSON body; @FILE reads a file, @- standard input.")
    ] = None,
    header: Annotated[
        list[str] | None, typer.Option("--header", "-H", help="A header, as 'Name: value'.")
    ] = None,
    security: Annotated[
        Security | None, typer.Option(case_sensitive=False, help="Default: OAUTH, where the API has it.")
    ] = None,
    api_root: Annotated[
        str | None, typer.Option(help="Call this address instead of the discovered one.")
    ] = None,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """Call an API, getting a token if needed. Prints the reply's body; exits 1 unless the status is 2xx."""
    method, headers = method.upper(), _headers(header or [])
    if data is not None:
        headers.setdefault(
            "content-type", "application/merge-patch+json" if method == "PATCH" else "application/json"
        )
    content = None if data is None else _body(data)
    with opened(directory, core, verbose) as invoker:
        response = invoker.call(
            method, target, security=security, aef_id=aef, api_root=api_root, headers=headers, content=content
        )
    typer.echo(f"{response.status_code} {printable(response.reason_phrase)}", err=True)
    for name in ("Location", "Retry-After"):
        if name in response.headers:
            typer.echo(f"{name}: {printable(response.headers[name])}", err=True)
    if response.content:
        try:
            typer.echo(json.dumps(response.json(), indent=2))
        except ValueError:
            typer.echo(printable(response.text, keep="\n\t"))
    raise typer.Exit(0 if response.is_success else 1)


@app.command()
def renew(
    certificate: Annotated[
        Path | None,
        typer.Option(
            help="After a lost answer: the new certificate (PEM), from the CAPIF core's administrator."
        ),
    ] = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """Replace the key and certificate. The invoker's id and its subscriptions stay."""
    supplied = read_text(certificate) if certificate else None
    with opened(directory, core, verbose) as invoker:
        expires = invoker.renew(supplied)
    typer.echo(
        f"Renewed {invoker.id}. The new certificate lasts until {expires:%Y-%m-%d}. "
        "Replace any copy of the old key, and get new tokens.",
        err=True,
    )


@app.command()
def offboard(
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even on a terminal.")] = False,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """End the invoker for good, and with an AF's last invoker all its subscriptions."""
    with opened(directory, core, verbose) as invoker:
        apis = printable(", ".join(invoker.apis_in_context())) or "any API"
        typer.echo(
            f"Offboarding ends for good:\n"
            f"  - the invoker {invoker.id}, and its key, certificate and tokens in {directory}\n"
            f"  - its access to {apis}\n"
            "  - every subscription and waiting notification of its AF, unless the AF has another invoker\n"
            "To replace only the key and certificate, use `nefgate af renew`.",
            err=True,
        )
        if not yes and sys.stdin.isatty():
            typer.confirm("Offboard?", abort=True, err=True)
        try:
            invoker.offboard()
        except InvokerError as error:
            if error.status not in (400, 401, 404):
                raise
            fail(f"{error}\nIf the CAPIF core no longer knows this invoker, just delete {directory}.")
    typer.echo(f"Offboarded {invoker.id}.", err=True)


def _demo_options(demo: Path) -> dict[str, Any]:
    path = demo if demo.is_file() else demo / "demo.json"
    try:
        description = json.loads(path.read_bytes())
        capif = description["capif"]
        return {
            "core_url": f"https://{capif['host']}:{capif['port']}",
            "username": capif["username"],
            "password": capif["password"],
            "ca": Path(description["ca"]),
        }
    except OSError as error:
        fail(f"cannot read {path}: {error.strerror}. `nefgate demo --dir {demo}` writes it once it is ready.")
    except (ValueError, KeyError, TypeError):
        fail(f"{path} is not the demo.json that `nefgate demo` writes")


def _headers(lines: list[str]) -> dict[str, str]:
    if not all(":" in line for line in lines):
        fail("write a header as 'Name: value'", 2)
    return {name.strip().lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}


def _body(data: str) -> bytes:
    """Not validated, so that a developer can see how the AEF answers a faulty body."""
    if not data.startswith("@"):
        if os.path.isfile(data):
            typer.echo(f"warning: the body is this name itself; for the file, write -d @{data}", err=True)
        return data.encode(errors="surrogateescape")
    if data == "@-":
        return sys.stdin.buffer.read()
    return read_text(Path(data[1:])).encode()
