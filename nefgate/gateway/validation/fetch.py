"""Downloads a release of 3GPP's OpenAPI files."""

import os
import re
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import httpx

from nefgate.common.tls import client_context
from nefgate.gateway.validation.openapi import Folder

MAX_BYTES = 256 * 1024 * 1024
"""For the archive, and for all that is taken out of it."""
MAX_FILES = 5000
_SECONDS = 600
_FILE_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,200}\.ya?ml", re.ASCII)


class FetchError(Exception):
    """The message names the cause and is shown as it is."""


def forge_url(release: int) -> str:
    return f"https://forge.3gpp.org/rep/all/5G_APIs/-/archive/REL-{release}/5G_APIs-REL-{release}.zip"


def fetch(url: str, target: Path, ca: Path | None = None) -> int:
    """Fill a new or empty folder, whole or not at all. Returns the number of files."""
    try:
        if target.exists() and any(target.iterdir()):
            raise FetchError(f"{target} is not empty; name a new folder, so that releases do not mix")
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".specs-") as scratch:
            unpacked = Path(scratch, "files")
            unpacked.mkdir()
            with Path(scratch, "archive").open("w+b") as archive:
                _download(url, archive, ca)
                count = _unpack(archive, unpacked)
            if not Folder(unpacked).api_roots():
                raise FetchError("the archive holds no OpenAPI file of an API")
            os.replace(unpacked, target)
    except OSError as error:
        raise FetchError(f"cannot write {target}: {error.strerror or error}") from None
    return count


def _download(url: str, archive: IO[bytes], ca: Path | None) -> None:
    def no_downgrade(request: httpx.Request) -> None:
        if url.lower().startswith("https:") and request.url.scheme != "https":
            raise FetchError("the server redirects from https to plain http")

    try:
        verify = client_context(ca)
    except OSError as error:
        raise FetchError(f"cannot load the certificates in {ca}: {error.strerror}") from None
    deadline = time.monotonic() + _SECONDS
    hooks = {"request": [no_downgrade]}
    try:
        with (
            httpx.Client(verify=verify, timeout=60, follow_redirects=True, event_hooks=hooks) as client,
            client.stream("GET", url) as response,
        ):
            if response.status_code != 200:
                raise FetchError(f"the server answered {response.status_code}; check the release or the URL")
            for chunk in response.iter_bytes():
                archive.write(chunk)
                if archive.tell() > MAX_BYTES or time.monotonic() > deadline:
                    raise FetchError(f"the download exceeds {MAX_BYTES >> 20} MiB or {_SECONDS} seconds")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise FetchError(f"the download failed: {error or type(error).__name__}") from None


def _unpack(archive: IO[bytes], folder: Path) -> int:
    """Only the last part of a member's name is used, so nothing can land outside the folder."""
    room, names = MAX_BYTES, set()
    try:
        for path, source in _members(archive):
            name = path.rpartition("/")[2]
            if not _FILE_NAME.fullmatch(name):
                continue
            if name in names:
                raise FetchError(f"the archive holds {name} twice; give the URL of a single release")
            names.add(name)
            room -= (folder / name).write_bytes(source.read(room + 1))
            if room < 0 or len(names) > MAX_FILES:
                raise FetchError(f"the archive unpacks to over {MAX_BYTES >> 20} MiB or {MAX_FILES} files")
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise FetchError("the download is not a whole zip or tar archive") from None
    return len(names)


def _members(archive: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                with zipped.open(entry) as source:
                    yield entry.filename, source
    else:
        archive.seek(0)
        with tarfile.open(fileobj=archive) as tarred:
            for member in tarred:
                if member.isfile() and (content := tarred.extractfile(member)):
                    yield member.name, content
