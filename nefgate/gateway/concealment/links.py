"""URLs of resources: from the backend's to the AF's, and back.

A backend may build a resource id from a SUPI, as in /subscriptions/imsi-001010000000001-7. The AF gets
such an id sealed (encrypted), as /subscriptions/sealed-..., and any worker can open it with nothing stored.
"""

import re
from collections.abc import Container
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin

from nefgate.gateway.catalogue.identifiers import LONG_TEXT, decoded, encodes_internal, in_base64
from nefgate.gateway.catalogue.model import Catalogue, Operation
from nefgate.gateway.catalogue.paths import PLAIN_SEGMENT
from nefgate.gateway.concealment.equipment import PEI
from nefgate.gateway.concealment.scanner import CONCEALED, EXTERNAL, Scanner
from nefgate.gateway.identities.seal import Seal
from nefgate.gateway.state.keys import KeyRing, UrlKeys
from nefgate.policies.model import Af

SEALED = "sealed-"
_URL_SAFE = "!$&'()*+,;=:@%/?"
_SIMPLE_URL = re.compile(r"(?:https?://[^/?#]*+)?/((?!/)[\w./~-]*+)", re.ASCII)
_SIMPLE_PATH = re.compile(r"[\w./~-]*+", re.ASCII)
_BARE_EXTERNAL = re.compile(r"@|\d{7}")
# For text decoded from Base64. A lone @ is not enough there, since random bytes often hold one.
_ENCODED_EXTERNAL = re.compile(r"\w@[\w-]{1,63}\.\w|\d{7}", re.ASCII)


class _Collection(NamedTuple):
    url: str
    """As the AF gets it."""
    is_suspect: bool
    """It may hold something secret, so each id in it gets a close look too."""


Collections = dict[str, _Collection]
"""By the backend's URL."""


class Links:
    def __init__(
        self,
        api_root: str,
        internal_url: str | None,
        catalogue: Catalogue,
        served: Container[str],
        keys: UrlKeys,
    ) -> None:
        self._api_root = api_root.rstrip("/")
        self._ours = (f"{self._api_root}/", f"ws{self._api_root.removeprefix('http')}/")
        self._internal_url = internal_url
        self._catalogue = catalogue
        self._served = served
        self._seals = KeyRing(keys, lambda key: Seal("resource id", [key]))

    def public(
        self, af: Af, scanner: Scanner, url: str, base: str = "", collections: Collections | None = None
    ) -> str | None:
        """The URL that the AF gets for a backend's `url`, or None if that leads to no route of ours.

        A relative `url` is resolved against the path `base`. `collections` is filled for later calls
        with the same arguments, since the links of one list differ only in their ids.
        """
        if len(url) > LONG_TEXT:
            return None
        head, slash, last = url.rpartition("/")
        has_plain_id = bool(slash and PLAIN_SEGMENT.fullmatch(last))
        if has_plain_id and collections and (known := collections.get(head)):
            is_suspect = known.is_suspect or _is_suspect(af, scanner, [last], [last])
            return f"{known.url}/{self.resource_id(af, scanner, last) if is_suspect else last}"

        query = ""
        if simple := _SIMPLE_URL.fullmatch(url):
            route = self._route_in(simple[1])
        else:
            path, _, query = url.partition("#")[0].partition("?")
            # A link without a scheme, such as 10.244.3.17:8080/3gpp-..., only looks relative.
            route = self._route_in(path) or self._route_in(_resolved(base, path))
        if not route:
            return None
        operation, segments = route
        if is_suspect := _is_suspect(af, scanner, segments, segments[2:]):
            segments[1:] = [self._segment(af, scanner, segment) for segment in segments[1:]]
        path = "/".join(segments)
        if query and not self._is_secret(af, scanner, query):
            path = f"{path}?{query}"
        public = f"{self._api_root}/{path if simple else quote(path, _URL_SAFE)}"
        ends_in_its_id = has_plain_id and operation.template.endswith("}") and not ("?" in url or "#" in url)
        if ends_in_its_id and collections is not None:
            collections[head] = _Collection(public.rpartition("/")[0], is_suspect)
        return public

    def _route_in(self, link: str) -> tuple[Operation, list[str]] | None:
        """An operation, and the link's segments from the API's name on.

        What comes before is the backend's address and prefix.
        """
        segments = list(filter(None, link.split("/")))
        for start, segment in enumerate(segments):
            if segment in self._served:
                path = "/".join(segments[start:])
                if not _SIMPLE_PATH.fullmatch(path):
                    path = quote(path, _URL_SAFE, errors="replace")
                if located := self._catalogue.locate(f"/{path}"):
                    return located[0], segments[start:]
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
        return SEALED + self._seals.first.close(af.id, text)

    def unseal(self, af: Af, text: str) -> str | None:
        if not text.startswith(SEALED):
            return None
        return self._seals.try_each(lambda seal: seal.open(af.id, text.removeprefix(SEALED)))

    def _segment(self, af: Af, scanner: Scanner, segment: str) -> str:
        plain = unquote(segment)
        shown = self.resource_id(af, scanner, plain)
        return segment if shown == plain else shown


def _is_suspect(af: Af, scanner: Scanner, segments: list[str], ids: list[str]) -> bool:
    """A quick check. Only `ids` are read as Base64, which some names of APIs resemble."""
    return af.pseudonyms or scanner.suspects(segments) or bool(in_base64(" ".join(ids)))


def _resolved(base: str, link: str) -> str:
    try:
        return urljoin(base, link)
    except ValueError:
        return ""
