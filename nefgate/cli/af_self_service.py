"""`nefgate af me` and `af example`: what an AF may do, and what to send."""

from difflib import get_close_matches
from typing import Annotated

import typer

from nefgate.cli.af_common import DEFAULT_DIRECTORY, Aef, Directory, MovedCcf, Verbose, ask_gateway, opened
from nefgate.cli.common import api_names, fail, show_json

app = typer.Typer()


@app.command()
def me(
    aef: Aef = None, directory: Directory = DEFAULT_DIRECTORY, core: MovedCcf = None, verbose: Verbose = False
) -> None:
    """Print your afId, your grants and what is left of your limits, as JSON."""
    with opened(directory, core, verbose) as invoker:
        show_json(ask_gateway(invoker, "GET", "/me", aef))


@app.command()
def example(
    api: Annotated[str, typer.Argument(help="The API's name.", autocompletion=api_names)],
    operation: Annotated[
        str | None, typer.Argument(help="An operation. Default: the API's first create.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            help="NAME=VALUE in place of the demo's afId, gpsi, msisdn, externalId, ipv4, group, groupId, "
            "callback or reference.",
        ),
    ] = None,
) -> None:
    """Print a body that the demo accepts. Its method and path go to standard error."""
    from nefgate.gateway.catalogue.examples import DEFAULTS, filled, load_examples
    from nefgate.gateway.catalogue.load import load_catalogue

    examples, known = load_examples(), load_catalogue().apis
    if api not in known:
        close = [name for name in known if api.lower() in name] or get_close_matches(api.lower(), known, 1)
        fail(f"there is no API {api!r}; " + (f"did you mean {close[0]}?" if close else "see `nefgate apis`"))
    if api not in examples:
        fail(f"{api} has no example, as an AF creates nothing there; `nefgate apis {api}` lists its paths")
    name = operation or next(iter(examples[api]))
    if name not in examples[api]:
        fail(f"{api} has examples for {', '.join(examples[api])}")
    names = ["afId", *DEFAULTS, "reference"]
    given = {key: value for key, _, value in (each.partition("=") for each in settings or ())}
    if not (given.keys() <= set(names) and all(given.values())):
        fail(f"write --set NAME=VALUE, where NAME is one of {', '.join(names)}", 2)

    chosen = next(each for each in known[api].operations if each.name == name)
    typer.echo(f"{chosen.method} {chosen.api.root}{chosen.template}", err=True)
    for member, collection in chosen.references.items() if "reference" not in given else ():
        typer.echo(f"{member} must be the id of one of your {collection}: add --set reference=ID", err=True)
    show_json(filled(examples[api][name], given))
