"""`nefgate sandbox`: make something happen in the demo's simulated core, and see the notifications arrive."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from nefgate.cli.common import fail
from nefgate.cli.demo import DEFAULT_DIRECTORY
from nefgate.cli.table import JsonOption, show_rows

app = typer.Typer(help="Make things happen to the UEs of the demo's simulated 5G core.", no_args_is_help=True)

Directory = Annotated[Path, typer.Option("--dir", help="The folder of the running demo.")]
Ue = Annotated[str | None, typer.Argument(help="A GPSI or IPv4 address. By default, the first UE.")]


@app.command()
def ues(directory: Directory = DEFAULT_DIRECTORY, as_json: JsonOption = False) -> None:
    """List the simulated UEs and where they are."""
    show_rows(_ask(directory, "ues"), as_json, "The simulator has no UEs.")


@app.command()
def move(
    ue: Ue = None,
    to: Annotated[
        str | None, typer.Option(help="A DNAI. By default, the next of edge-a, edge-b, edge-c.")
    ] = None,
    directory: Directory = DEFAULT_DIRECTORY,
) -> None:
    """Move a UE to another edge site: UP path changes and location reports."""
    _happen(directory, "move", ue, "moved to {site}", to=to)


@app.command()
def drop(
    ue: Ue = None,
    stay: Annotated[bool, typer.Option("--stay", help="Stay away until `connect`.")] = False,
    directory: Directory = DEFAULT_DIRECTORY,
) -> None:
    """Drop a UE's session: termination, loss of connectivity and session status. It then connects again."""
    _happen(directory, "drop", ue, "lost its session" + ("" if stay else " and connected again"), stay=stay)


@app.command()
def connect(ue: Ue = None, directory: Directory = DEFAULT_DIRECTORY) -> None:
    """Connect a UE: reachability and session status."""
    _happen(directory, "connect", ue, "connected")


@app.command()
def roam(ue: Ue = None, directory: Directory = DEFAULT_DIRECTORY) -> None:
    """Send a UE abroad, or bring it home: roaming status and PLMN change."""
    _happen(directory, "roam", ue, "changed network (roaming: {roaming})")


@app.command()
def use(ue: Ue = None, directory: Directory = DEFAULT_DIRECTORY) -> None:
    """Have a UE reach its usage thresholds: usage reports."""
    _happen(directory, "use", ue, "reached its usage thresholds")


@app.command()
def congest(ue: Ue = None, directory: Directory = DEFAULT_DIRECTORY) -> None:
    """Congest a UE's cell: QoS no longer guaranteed, and long delays."""
    _happen(directory, "congest", ue, "is in a congested cell")


def _happen(directory: Path, what: str, ue: str | None, outcome: str, **details: Any) -> None:
    answer = _ask(directory, what, {"ue": ue, **details})
    statuses = answer["callbacks"]
    if what == "move" and answer["before"]["site"] == answer["ue"]["site"]:
        outcome = "is already at {site}, so its path does not change"
    typer.echo(f"Simulated: {answer['ue']['gpsi']} {outcome.format(**answer['ue'])}.")
    if statuses:
        typer.echo(f"Reports that the gateway accepted: {statuses.count(204)} of {len(statuses)}.")
    else:
        typer.echo("No subscription covers this, so nobody is notified.")


def _ask(directory: Path, what: str, body: dict[str, Any] | None = None) -> Any:
    import httpx

    described = directory / "demo.json"
    try:
        url = json.loads(described.read_bytes())["sandbox_url"]
    except PermissionError:
        fail(f"{described} may be read only by the user who runs the demo.")
    except (OSError, ValueError, KeyError, TypeError):
        fail(f"{described} describes no demo. Start one with `nefgate demo`, or name its folder with --dir.")
    try:
        method = "POST" if body else "GET"
        reply = httpx.request(method, f"{url}/sandbox/{what}", json=body, timeout=60, trust_env=False)
        answer = reply.json()
    except (httpx.HTTPError, ValueError) as error:
        fail(
            f"The simulator at {url} does not answer ({error}). Is `nefgate demo --dir {directory}` running?"
        )
    if reply.is_error:
        fail(str(answer.get("detail")))
    return answer
