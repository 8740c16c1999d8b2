"""The `nefgate af` commands about notifications: receiving, verifying and recovering them."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from nefgate.capif.invoker.errors import InvokerError
from nefgate.cli.af_common import (
    DEFAULT_DIRECTORY,
    Aef,
    Directory,
    MovedCcf,
    Verbose,
    ask_gateway,
    opened,
    reporting,
)
from nefgate.cli.common import fail
from nefgate.cli.table import JsonOption, show_rows
from nefgate.common import webhooks
from nefgate.files.text import printable

app = typer.Typer()

# Asking for the secret counts towards the AF's limits, and anyone on this machine can post a forgery.
ASK_AGAIN_SECONDS = 5


@app.command()
def listen(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 9100,
    secret: Annotated[
        str | None,
        typer.Option(envvar="NEFGATE_WEBHOOK_SECRET", help="Verify with this. Default: ask the gateway."),
    ] = None,
    no_verify: Annotated[bool, typer.Option("--no-verify", help="Take unsigned notifications too.")] = False,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
) -> None:
    """Receive notifications on loopback, verify them and print each as a line of JSON, until Ctrl-C."""
    from nefgate.capif.invoker.listener import Listener

    verifier, state = None, "Signatures are not checked."
    try:
        if secret and not no_verify:
            key = webhooks.key_of(secret)
            verifier = _Verifier(lambda: key)
        elif not no_verify:
            verifier = _Verifier(lambda: _fetch_key(directory, core, aef))
    except ValueError as error:
        fail(error, 2)
    except InvokerError as error:
        state = f"Signatures are not checked, for lack of a --secret ({printable(str(error))})."
    state = "Signatures are checked." if verifier else state
    with reporting(), Listener(port, lambda document: typer.echo(json.dumps(document)), verifier) as listener:
        typer.echo(
            f"Use http://127.0.0.1:{port}/ as the notificationDestination. {state} Ctrl-C stops.", err=True
        )
        listener.serve_until_interrupted()


class _Verifier:
    def __init__(self, get_key: Callable[[], bytes]) -> None:
        self._get_key = get_key
        self._key = get_key()
        self._next_ask = 0.0

    def __call__(self, headers: Mapping[str, str], body: bytes) -> None:
        with suppress(ValueError):
            return webhooks.verify(self._key, headers, body)
        if "webhook-signature" in headers and time.monotonic() >= self._next_ask:  # it may have been rotated
            self._next_ask = time.monotonic() + ASK_AGAIN_SECONDS
            try:
                self._key = self._get_key()
            except InvokerError as error:
                typer.echo(f"warning: cannot ask for the secret: {printable(str(error))}", err=True)
        try:
            return webhooks.verify(self._key, headers, body)
        except ValueError as error:
            typer.echo(f"Refused a notification: {error}.", err=True)
            raise


def _fetch_key(directory: Path, core: str | None, aef: str | None) -> bytes:
    from nefgate.capif.invoker.client import Invoker

    answer = ask_gateway(Invoker(directory, core_url=core), "GET", "/me/webhook-secret", aef)
    return webhooks.key_of(str(answer.get("secret")))


@app.command("secret")
def secret_(
    rotate: Annotated[bool, typer.Option("--rotate", help="Make a new one first.")] = False,
    overlap: Annotated[
        int | None,
        typer.Option(min=0, help="With --rotate: seconds for which the old one signs too. Default: a day."),
    ] = None,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """Print the secret with which your notifications are signed."""
    if overlap is not None and not rotate:
        fail("--overlap goes with --rotate", 2)
    path = "/me/webhook-secret" + "/rotate" * rotate + ("" if overlap is None else f"?overlap={overlap}")
    with opened(directory, core, verbose) as invoker:
        answer = ask_gateway(invoker, "POST" if rotate else "GET", path, aef)
    if until := answer.get("previousSignsUntil"):
        typer.echo(f"The previous secret signs too until {printable(str(until))}.", err=True)
    typer.echo(printable(str(answer.get("secret"))))


@app.command()
def undelivered(
    as_json: JsonOption = False,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """List the notifications that did not reach you, each with its reason."""
    with opened(directory, core, verbose) as invoker:
        answer = ask_gateway(invoker, "GET", "/me/notifications?limit=1000", aef)
    rows = answer["notifications"]
    if not as_json:
        rows = [{name: value for name, value in row.items() if name != "resource"} for row in rows]
    show_rows(rows, as_json, "Nothing is undelivered.")
    if answer["more"]:
        typer.echo(f"These are the first {len(rows)}; there are more.", err=True)


@app.command()
def resend(
    ids: Annotated[list[str] | None, typer.Argument(help="Ids from `af undelivered`. Default: all.")] = None,
    aef: Aef = None,
    directory: Directory = DEFAULT_DIRECTORY,
    core: MovedCcf = None,
    verbose: Verbose = False,
) -> None:
    """Have undelivered notifications sent again."""
    with opened(directory, core, verbose) as invoker:
        for which in [f"/{quote(each, safe='')}" for each in ids or ()] or [""]:
            queued = ask_gateway(invoker, "POST", f"/me/notifications{which}/resend", aef)["queued"]
            typer.echo(f"{which[1:] or queued} queued again.")
