"""`nefgate capif ...` for the embedded CAPIF core. They work on its folder, whether or not it is running."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nefgate.capif.errors import CcfError
from nefgate.cli.audited import note_change
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail, moment
from nefgate.cli.table import JsonOption, show_rows
from nefgate.common.problems import Problem

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from nefgate.capif.ccf.settings import CcfSettings

app = typer.Typer()
credentials_app = typer.Typer(help="Credentials for onboarding with the embedded core.", no_args_is_help=True)
invokers_app = typer.Typer(help="The invokers onboarded with the embedded core.", no_args_is_help=True)
app.add_typer(credentials_app, name="credentials")
app.add_typer(invokers_app, name="invokers")

Username = Annotated[str, typer.Argument(help="The credential's user name.")]
InvokerId = Annotated[str, typer.Argument(help="The invoker's id, as `invokers list` shows it.")]


class Role(StrEnum):
    INVOKER = "invoker"
    PROVIDER = "provider"


class Cause(StrEnum):
    UNEXPECTED_REASON = "UNEXPECTED_REASON"
    OVERLIMIT_USAGE = "OVERLIMIT_USAGE"


@credentials_app.command("issue")
def issue_credential(
    username: Username,
    role: Annotated[Role, typer.Option(help="What it may onboard as.")] = Role.INVOKER,
    replace: Annotated[bool, typer.Option("--replace", help="Give an existing one a new password.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Make a credential and print its password, which is shown this once."""
    from nefgate.capif.ccf import credentials
    from nefgate.capif.certificates import Authority

    settings = ccf_settings(config)
    with _transaction(settings) as db:
        held = next((row["role"] for row in credentials.listing(db) if row["username"] == username), None)
        if held and not replace:
            fail(f"{username} exists; --replace gives it a new password and ends the old one")
        if held not in (None, role):
            fail(f"{username} is a credential for {held}s; give --role {held}, or remove it first")
        password = credentials.issue(db, username, role.value)
        ca = Authority.open(settings.directory).path
    typer.echo(f"Hand over: the CAPIF core's URL {settings.public_url}, its CA {ca},", err=True)
    typer.echo(f"the user name {username}, and this password:", err=True)
    typer.echo(password)


@credentials_app.command("list")
def list_credentials(as_json: JsonOption = False, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """List the credentials, and how many parties each has enrolled."""
    from nefgate.capif.ccf import credentials

    with _transaction(ccf_settings(config), write=False) as db:
        rows = [row | {"issued": moment(row["issued"])} for row in credentials.listing(db)]
    show_rows(rows, as_json, "No credential has been issued.")


@credentials_app.command("remove")
def remove_credential(username: Username, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Stop a credential from onboarding. What it has onboarded stays until it is revoked."""
    from nefgate.capif.ccf import credentials

    with _transaction(ccf_settings(config)) as db:
        if not credentials.remove(db, username):
            fail(f"there is no credential named {username}")
        enrolled = credentials.count_enrolments(db, username)
    typer.echo(f"Removed {username}." + (f" Still enrolled with it: {enrolled}." if enrolled else ""))


@invokers_app.command("list")
def list_invokers(as_json: JsonOption = False, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """List the invokers, with the APIs in each one's security context."""
    from nefgate.capif.ccf import invokers

    with _transaction(ccf_settings(config), write=False) as db:
        rows = [row | {"onboarded": moment(row["onboarded"])} for row in invokers.listing(db)]
    show_rows(rows, as_json, "No invoker has onboarded.")


@invokers_app.command("revoke")
def revoke_invoker(
    invoker: InvokerId,
    api: Annotated[list[str] | None, typer.Option(help="Revoke only this API, by name. Repeatable.")] = None,
    cause: Annotated[Cause, typer.Option(help="What the AEFs are told.")] = Cause.UNEXPECTED_REASON,
    keep_credential: Annotated[
        bool, typer.Option("--keep-credential", help="Spare invokers that its credential onboards later.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Take an invoker's authorization away, and tell the AEFs. Onboarding afresh does not undo it."""
    from nefgate.capif.ccf import invokers, revocation

    settings = ccf_settings(config)
    with _transaction(settings) as db:
        if unknown := sorted(set(api or ()) - set(revocation.published_names(db))):
            fail(f"no API named {unknown[0]} is published")
        revocation.revoke(
            db, settings, invoker, api_names=api or (), cause=cause.value, keep_credential=keep_credential
        )
        credential, others = invokers.credential_and_others(db, invoker)
    typer.echo(f"Revoked {', '.join(api) if api else 'every API'} from {invoker}.")
    if credential and not keep_credential:
        effect = "onboards only invokers with the same restriction" if api else "onboards no more invokers"
        typer.echo(f"The credential {credential} {effect}, until it is replaced.")
    if others:
        typer.echo(
            f"Its credential has other invokers ({others}), which are unaffected: see `invokers list`."
        )


@invokers_app.command("restore")
def restore_invoker(invoker: InvokerId, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Lift an invoker's revocations. It must then make its security context again."""
    from nefgate.capif.ccf import revocation

    with _transaction(ccf_settings(config)) as db:
        if not revocation.restore(db, invoker):
            fail(f"nothing has been revoked from {invoker}")
    typer.echo(f"Restored {invoker}.")


@app.command()
def logs(
    invoker: Annotated[str | None, typer.Option(help="Only this invoker's calls.")] = None,
    api: Annotated[str | None, typer.Option(help="Only calls to this API, by name.")] = None,
    result: Annotated[str | None, typer.Option(help="Only this HTTP status.")] = None,
    since: Annotated[str | None, typer.Option(help="From this ISO 8601 time; UTC by default.")] = None,
    until: Annotated[str | None, typer.Option(help="Up to this time; a date means its start.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="Show the newest this many.")] = 100,
    as_json: JsonOption = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Query the invocation logs that AEFs have sent to the embedded core."""
    from nefgate.capif.ccf.logs import search

    filters = {
        "api-invoker-id": invoker,
        "api-name": api,
        "result": result,
        "time-range-start": since and _with_zone(since),
        "time-range-end": until and _with_zone(until),
    }
    with _transaction(ccf_settings(config), write=False) as db:
        found = search(db, {name: value for name, value in filters.items() if value}, limit)
    rows = [
        {"aefId": row.aef_id, "apiInvokerId": row.invoker_id, **row.entry}
        if as_json
        else {
            "time": moment(row.time),
            "invoker": row.invoker_id,
            "api": row.entry["apiName"],
            "method": row.entry.get("operation"),
            "resource": row.entry["resourceName"],
            "result": row.entry["result"],
        }
        for row in found
    ]
    show_rows(rows, as_json, "No invocation matches.")


@app.command()
def core(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the embedded core alone, without a gateway. The file needs only `capif.embedded`."""
    import uvloop

    from nefgate.capif.ccf.service import Ccf
    from nefgate.common.logs import configure_logging
    from nefgate.gateway.aef.embedded import serve_alone

    ccf = Ccf(ccf_settings(config))
    configure_logging("info")
    uvloop.run(serve_alone(ccf))


def ccf_settings(config: Path) -> "CcfSettings":
    """That section alone, so that these commands need none of the gateway's keys and secrets."""
    from nefgate.capif.ccf.settings import CcfSettings
    from nefgate.files.yaml import load_yaml

    document = load_yaml(config)
    try:
        section = document.data["capif"]["embedded"]
    except (KeyError, TypeError):
        fail(document.fault("this command is for the embedded core, and there is no `capif.embedded`"))
    return document.validate(CcfSettings, "capif", "embedded", data={} if section is None else section)


@contextmanager
def _transaction(settings: "CcfSettings", *, write: bool = True) -> Iterator["Connection"]:
    from sqlalchemy.exc import DBAPIError

    from nefgate.capif.ccf.database import Database
    from nefgate.capif.certificates import CertificateError

    if not write and not settings.directory.exists():  # a mistyped folder would look like an empty core
        fail(f"{settings.directory} does not exist: the CAPIF core has not run with this file")
    try:
        with closing(Database(settings.directory)) as database, database.transaction(write=write) as db:
            yield db
        if write:
            note_change()  # only now: a transaction that fails changes nothing
    except (CcfError, Problem, CertificateError) as error:
        fail(error)
    except DBAPIError as error:
        fail(f"the CAPIF core's database in {settings.directory} failed: {error.orig}")


def _with_zone(text: str) -> str:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        fail(f"{text!r} is no date or time; write it as 2030-01-31 or 2030-01-31T12:00:00+01:00", 2)
    return time.replace(tzinfo=time.tzinfo or UTC).isoformat()
