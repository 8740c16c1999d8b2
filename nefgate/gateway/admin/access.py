"""Who may use the console."""

import hashlib
import hmac
import re
import time
from base64 import b64decode
from functools import partial
from math import ceil
from sqlite3 import Connection

from starlette.requests import Request

from nefgate.common.problems import Problem
from nefgate.files.hosts import is_loopback
from nefgate.gateway.admin.board import Board
from nefgate.gateway.admin.settings import AdminSettings

GUESS_SECONDS = 60
GUESSES_OF_ONE = 10
GUESSES_OF_ALL = 60
OPERATOR_SECONDS = 86400

_CHALLENGE = {"www-authenticate": 'Basic realm="nefgate console", charset="UTF-8"'}
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9.]+)(:[0-9]+)?")
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip")


class Access:
    def __init__(self, settings: AdminSettings, board: Board) -> None:
        self._password = settings.password
        self._on_loopback = is_loopback(settings.host)
        self._board = board

    async def check(self, request: Request, *, linkable: bool = False) -> None:
        """Returns, or raises a `Problem`. Another site may link to what is `linkable`."""
        followed_link = linkable and request.headers.get("sec-fetch-dest") == "document"
        if _from_another_site(request) and not followed_link:
            raise Problem(403, "CROSS_SITE_REQUEST", "Only the console's own page may ask for this.")
        if self._password and (password := self._password.get_secret_value()):
            await self._check_password(request, _digest(password.encode(errors="replace")))
        elif not self._on_loopback:
            detail = "The admin port is not on loopback, so the console is closed. Set `admin.password`."
            raise Problem(403, "CONSOLE_CLOSED", detail)
        elif not _addressed_to_loopback(request):
            detail = "Open the console at localhost or 127.0.0.1. Behind a proxy, set `admin.password`."
            raise Problem(403, "CONSOLE_CLOSED", detail)

    async def _check_password(self, request: Request, expected: bytes) -> None:
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "basic":
            detail = "Sign in with any user name, and `admin.password` as the password."
            raise Problem(401, "CREDENTIAL_MISSING", detail, headers=_CHALLENGE)
        try:
            given = b64decode(encoded).partition(b":")[2]
        except ValueError:
            given = b""
        right = hmac.compare_digest(_digest(given), expected)
        source = request.client.host if request.client else ""
        if wait := await self._board.write(partial(attempt, source=source, right=right, now=time.time())):
            detail = f"Too many wrong passwords. Try again in {wait} s."
            raise Problem(429, "TOO_MANY_FAILED_AUTHENTICATIONS", detail, headers={"retry-after": str(wait)})
        if not right:
            raise Problem(401, "CREDENTIAL_INVALID", "This is not `admin.password`.", headers=_CHALLENGE)


def attempt(db: Connection, source: str, right: bool, now: float) -> int:
    """Seconds to wait, or 0 if the attempt counts. The right password waits too, or guessing would go on.

    An address that has signed in answers only for its own guesses, so strangers cannot lock it out.
    """
    db.execute("DELETE FROM guesses WHERE abs(time - ?) >= ?", (now, GUESS_SECONDS))
    db.execute("DELETE FROM operators WHERE time < ?", (now - OPERATOR_SECONDS,))
    known = db.execute("SELECT 1 FROM operators WHERE source = ?", (source,)).fetchone()
    own = db.execute("SELECT count(*), min(time) FROM guesses WHERE source = ?", (source,)).fetchone()
    everyone = db.execute("SELECT count(*), min(time) FROM guesses").fetchone()
    if own[0] >= GUESSES_OF_ONE:
        return ceil(float(own[1]) + GUESS_SECONDS - now)
    if everyone[0] >= GUESSES_OF_ALL and not known:
        return ceil(float(everyone[1]) + GUESS_SECONDS - now)
    db.execute(f"REPLACE INTO {'operators' if right else 'guesses'} VALUES (?, ?)", (source, now))
    return 0


def _digest(password: bytes) -> bytes:
    """Of one length, so that the time of a comparison does not tell the password's."""
    return hashlib.sha256(password).digest()


def _from_another_site(request: Request) -> bool:
    """A browser adds the password to such a request by itself. Over plain HTTP it sends only `Origin`."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _addressed_to_loopback(request: Request) -> bool:
    """A page elsewhere can point its own name at 127.0.0.1 (DNS rebinding), but the name stays in `Host`."""
    host = _HOST.fullmatch(request.headers.get("host", "").lower())
    proxied = any(name in request.headers for name in _PROXY_HEADERS)
    return host is not None and is_loopback(host[1]) and not proxied
