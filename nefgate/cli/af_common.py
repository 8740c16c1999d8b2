"""What the `nefgate af` commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nefgate.capif.invoker.errors import InvokerError
from nefgate.cli.common import fail
from nefgate.files.text import printable

if TYPE_CHECKING:
    import httpx

    from nefgate.capif.invoker.client import Invoker

DEFAULT_DIRECTORY = Path("nefgate-af")

Directory = Annotated[
    Path,
    typer.Option("--dir", envvar="NEFGATE_AF_DIR", help="The folder with this invoker's key and tokens."),
]
MovedCcf = Annotated[
    str | None, typer.Option("--core", help="The CAPIF core's URL, if it has moved since onboarding.")
]
Aef = Annotated[str | None, typer.Option(help="The AEF's id, where several serve one API.")]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", help="Show each request's URL, status and id, and the rate headers."),
]


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except InvokerError as error:
        fail(printable(str(error)))


@contextmanager
def opened(directory: Path, core: str | None, verbose: bool) -> Iterator["Invoker"]:
    from nefgate.capif.invoker.client import Invoker

    with reporting():
        yield Invoker(directory, core_url=core, observe=trace if verbose else None)


def trace(response: "httpx.Response") -> None:
    typer.echo(f"{response.request.method} {response.url} -> {response.status_code}", err=True)
    for name in ("X-Request-Id", "RateLimit-Policy", "RateLimit", "Idempotent-Replayed"):
        if name in response.headers:
            typer.echo(f"  {name}: {printable(response.headers[name])}", err=True)


def ask_gateway(invoker: "Invoker", method: str, path: str, aef: str | None) -> Any:
    """The answer of a route below /nefgate/v1. Raises `InvokerError` with the gateway's reason."""
    from nefgate.capif.invoker.self_service import ROOT

    response = invoker.call(method, ROOT + path, aef_id=aef)
    try:
        document = response.json()
    except ValueError:
        document = None
    cause = document.get("cause") if isinstance(document, dict) else None
    if response.is_success and isinstance(document, dict):
        return document
    if cause in (None, "API_NOT_FOUND"):
        reason = "it is not a nefgate gateway, or its operator has turned `self_service` off"
    else:
        reason = f"{cause}: {document.get('detail')}"
    raise InvokerError(f"the AEF answered {response.status_code}: {reason}", response.status_code)
