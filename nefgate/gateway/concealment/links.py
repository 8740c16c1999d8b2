"""URLs of resources: from the backend's to the AF's, and back.

A backend may build a resource id from a SUPI, as in /subscriptions/imsi-001010000000001-7. The AF gets
such an id sealed (encrypted), as /subscriptions/sealed-..., and any worker can open it with nothing stored.
"""

import re
from collections.abc import Container
from urllib.parse import quote, unquote, urljoin

from nefgate.gateway.catalogue.identifiers import LONG_TEXT, decoded, encodes_internal, in_base64
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.concealment.equipment import PEI
from nefgate.gateway.concealment.scanner import CONCEALED, EXTERNAL, Scanner
from nefgate.gateway.identities.seal import Seal
from nefgate.policies.model import Af

SEALED = "sealed-"
_URL_SAFE = "!$&'()*+,;=:@%/?"
_SIMPLE_URL = re.compile(r"(?:https?://[^/?#]*+)?/((?!/)[\w./~-]*+)", re.ASCII)
_SIMPLE_PATH = re.compile(r"[\w./~-]*+", re.ASCII)
_BARE_EXTERNAL = re.compile(r"@|\d{7}")
# For text decoded from Base64. A lone @ is not enough there, since random bytes often hold one.
_ENCODED_EXTERNAL = re.compile(r"\w@[\w-]{1,63}\.\w|\d{7}", re.ASCII)


class Links:
    def __init__(
        self,
        api_root: str,
        internal_url: str | None,
        catalogue: Catalogue,
        served: Container[str],
        key: bytes,
    ) -> None:
        self._api_root = api_root.rstrip("/")
        self._ours = (f"{self._api_root}/", f"ws{self._api_root.removeprefix('http')}/")
        self._internal_url = internal_url
        self._catalogue = catalogue
        self._served = served
        self._seal = Seal("resource id", [key])

    def public(
        self, af: Af, scanner: Scanner, url: str, base: str = "", plain: set[str] | None = None
    ) -> str | None:
        """The URL that the AF gets for a backend's `url`, or None if that leads to no route of ours.

        A relative `url` is resolved against the path `base`. `plain` collects the segments in which
        nothing is secret, since the links of one list share all but their last.
        """
        if len(url) > LONG_TEXT:
            return None
        query = ""
        if simple := _SIMPLE_URL.fullmatch(url):
            segments = self._route_in(simple[1])
        else:
            path, _, query = url.partition("#")[0].partition("?")
            # A link without a scheme, such as 10.244.3.17:8080/3gpp-..., only looks relative.
            segments = self._route_in(path) or self._route_in(_resolved(base, path))
        if not segments:
            return None
        if af.pseudonyms or scanner.suspects(segments) or in_base64(" ".join(segments[2:])):
            plain = set() if plain is None else plain
            for place, segment in enumerate(segments[1:], 1):
                if segment not in plain:
                    segments[place] = self._segment(af, scanner, segment)
                    if segments[place] == segment:
                        plain.add(segment)
        path = "/".join(segments)
        if query and not self._is_secret(af, scanner, query):
            path = f"{path}?{query}"
        return f"{self._api_root}/{path if simple else quote(path, _URL_SAFE)}"

    def _route_in(self, link: str) -> list[str] | None:
        """Its segments from the API's name on. What comes before is the backend's address and prefix."""
        segments = [segment for segment in link.split("/") if segment]
        for start, segment in enumerate(segments):
            if segment in self._served:
                path = "/".join(segments[start:])
                if not _SIMPLE_PATH.fullmatch(path):
                    path = quote(path, _URL_SAFE, errors="replace")
                if self._catalogue.locate(f"/{path}"):
                    return segments[start:]
        return None

    def _is_secret(self, af: Af, scanner: Scanner, text: str) -> bool:
        """Whether an id or a query holds what this AF must not read: plain, percent-encoded or in Base64."""
        plain = decoded(text)
        if af.pseudonyms and _BARE_EXTERNAL.search(plain):
            return True
        forms = " ".join([plain, *in_base64(plain)])
        if af.pseudonyms and _ENCODED_EXTERNAL.search(forms):
            return True
        if any(af.pseudonyms or not af.may_know(name) for name in EXTERNAL.findall(forms)):
            return True
        return encodes_internal(plain) or bool(PEI.search(plain)) or scanner.scrub(text) != text

    def is_ours(self, url: str) -> bool:
        return url.startswith(self._ours)

    def may_be_callback(self, af: Af, url: str) -> bool:
        is_internal_port = self._internal_url and url.startswith(f"{self._internal_url}/")
        return not is_internal_port and af.callbacks.permits(url)

    def resource_id(self, af: Af, scanner: Scanner, text: str) -> str:
        """The id that the AF gets: `text` itself, or sealed if it holds something secret."""
        if text == af.id or self.unseal(af, text) is not None or not self._is_secret(af, scanner, text):
            return text
        CONCEALED.labels("resource_id", "sealed").inc()
        return SEALED + self._seal.close(af.id, text)

    def unseal(self, af: Af, text: str) -> str | None:
        return self._seal.open(af.id, text.removeprefix(SEALED)) if text.startswith(SEALED) else None

    def _segment(self, af: Af, scanner: Scanner, segment: str) -> str:
        plain = unquote(segment)
        shown = self.resource_id(af, scanner, plain)
        return segment if shown == plain else shown


def _resolved(base: str, link: str) -> str:
    try:
        return urljoin(base, link)
    except ValueError:
        return ""
