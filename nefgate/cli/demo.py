"""The `nefgate demo` command."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DIRECTORY = Path("nefgate-demo")


def demo(
    directory: Annotated[
        Path, typer.Option("--dir", help="Where the demo keeps its files, credentials and resources.")
    ] = DEFAULT_DIRECTORY,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The gateway's port. Others are picked free.")
    ] = 8443,
) -> None:
    """Run a gateway, a CAPIF core and a simulated network on loopback, until Ctrl-C."""
    import uvloop

    from nefgate.demo.run import run_demo

    uvloop.run(run_demo(directory.absolute(), port))
