"""`nefgate specs`: the operator's copy of 3GPP's OpenAPI files."""

from pathlib import Path
from typing import Annotated

import typer

from nefgate.cli.common import fail

app = typer.Typer(help="Get 3GPP's OpenAPI files, to validate request bodies against.")


@app.command()
def fetch(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder for the files.")] = Path("specs"),
    release: Annotated[
        int | None, typer.Option(min=15, help="The release to get from 3GPP's Forge. The default is 18.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="A zip or tar archive to get instead.")] = None,
    ca: Annotated[Path | None, typer.Option(help="The CA certificate of that URL's server.")] = None,
) -> None:
    """Download the files of one release into a folder."""
    from nefgate.gateway.validation import fetch as download

    if url is not None and release is not None:
        fail("give --release or --url, not both", 2)
    try:
        count = download.fetch(download.forge_url(release or 18) if url is None else url, folder, ca)
    except download.FetchError as error:
        fail(error)
    typer.echo(f"Wrote {count} files. To use them, add this line to the configuration:")
    typer.echo(f"specs: {folder.absolute()}")
