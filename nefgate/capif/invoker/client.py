"""An onboarded invoker. Synchronous: it serves the command line and the demo, not the request path."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
import jwt

from nefgate.capif.certificates import load_certificate
from nefgate.capif.invoker import onboarding, renewal, self_service
from nefgate.capif.invoker.errors import InvokerError, OutdatedDiscovery
from nefgate.capif.invoker.folder import Folder, Record, Token
from nefgate.capif.invoker.services import DiscoveredApi, locate, services_of
from nefgate.capif.invoker.transport import Observer, Transport
from nefgate.capif.scope import format_scope, parse_scope

EXPIRY_MARGIN_SECONDS = 30
# A gateway refuses with these before it carries out anything, and a new discovery may mend them.
_OUTDATED = ("CAPIF_NO_SECURITY_CONTEXT", "INSUFFICIENT_SCOPE")


class Invoker:
    """`observe` is called with each real exchange. `core_url` replaces the address kept at onboarding."""

    def __init__(
        self, directory: Path, *, observe: Observer | None = None, core_url: str | None = None
    ) -> None:
        self.folder = Folder(directory)
        record = self.folder.read()
        self.id = record.invoker_id
        self._in_path = quote(self.id, safe="")
        self._ccf_url = (core_url or record.core_url).rstrip("/")
        self._observe = observe
        self._ca = self.folder.ca if self.folder.ca.exists() else None
        self._identity = (
            (self.folder.certificate, self.folder.key) if self.folder.certificate.exists() else None
        )
        self._system_too = not record.private_ca
        self._onboarding_url = f"{self._ccf_url}{onboarding.INVOKERS}/{self._in_path}"
        with self.folder.locked():
            self._connect()

    def _connect(self) -> None:
        """Call while the folder is locked, so that the key and the certificate are a pair."""
        self._ccf = Transport(self._ca, self._observe, self._identity, system_too=self._system_too)
        self._aefs: dict[bool, Transport] = {}

    @classmethod
    def onboard(
        cls, directory: Path, core_url: str, *, observe: Observer | None = None, **options: Any
    ) -> Self:
        """The options are those of `onboarding.onboard`."""
        onboarding.onboard(directory, core_url, observe=observe, **options)
        return cls(directory, observe=observe)

    def discover(self) -> list[DiscoveredApi]:
        with self.folder.changing() as record:
            return self._discover(record)

    def token(self, names: Sequence[str] = (), *, aef_id: str | None = None, fresh: bool = False) -> str:
        """An access token for these APIs (default: all that take one). Makes the security context too."""
        with self.folder.changing() as record:
            known = {service.name for service in record.services}
            if fresh or not known or not known.issuperset(names):
                self._discover(record)
            wanted = _chosen(record, names, aef_id)
            return (None if fresh else _cached(record, wanted)) or self._new_token(record, wanted)

    def call(
        self,
        method: str,
        target: str,
        *,
        security: str | None = None,
        aef_id: str | None = None,
        api_root: str | None = None,
        headers: Mapping[str, str] | None = None,
        **body: Any,
    ) -> httpx.Response:
        """Call a discovered API by its URL or by a path that starts with its name, or `/nefgate/v1/...`.

        `{afId}` and `{scsAsId}` stand for this invoker's AF, in the target and as whole values in
        `content`. `body` is httpx's `json` or `content`.
        """
        needs_af_id = self_service.has_placeholder(target, body.get("content"))

        def attempt(*, ask_again: bool = False) -> httpx.Response:
            with self.folder.changing() as record:
                services, url = self._locate(record, target, aef_id, api_root)
                if (security or _usual_security(record, services[0], target)) == "PKI":
                    self._negotiate(record, services, "PKI")
                    token = cached = None
                else:
                    cached = _cached(record, services)
                    token = cached or self._new_token(record, services)
            sent = dict(body)
            if needs_af_id:
                af_id = self._af_id(url.partition(services[0].path)[0], token, ask_again)
                url = self_service.fill_url(url, af_id)
                if content := body.get("content"):
                    sent["content"] = self_service.fill_content(content, af_id)
            response = self._send(method, url, token, headers or {}, sent)
            if response.status_code == 401 and cached:
                # Nothing was carried out, so trying again is safe. The CAPIF core may have a new key.
                with self.folder.changing() as record:
                    token = self._new_token(record, services)
                response = self._send(method, url, token, headers or {}, sent)
            return response

        try:
            response = attempt()
        except OutdatedDiscovery:
            return attempt()
        if response.status_code == 403 and _cause(response) in _OUTDATED and self._finds_other_apis():
            return attempt()
        if needs_af_id and response.status_code == 403 and _cause(response) == "AF_ID_MISMATCH":
            return attempt(ask_again=True)  # the operator may have moved this invoker to another AF
        return response

    def _af_id(self, root: str, token: str | None, ask_again: bool) -> str:
        """Remembered, as asking counts towards the AF's limits. Without an answer, the invoker's id."""
        if not ask_again and (known := self.folder.read().af_ids.get(root)):
            return known
        response = self._send("GET", root + self_service.ME, token, {}, {})
        af_id = self_service.af_id_in(response) or self.id
        if response.status_code in (200, 404):
            with self.folder.changing() as record:
                record.af_ids[root] = af_id
        return af_id

    def renew(self, certificate: str | None = None) -> datetime:
        """Replace the key and the certificate, and return when the new one expires.

        `certificate` is for a renewal whose answer was lost, if the CAPIF core's operator supplied it.
        """
        with self.folder.locked():
            if certificate is None:
                renewal.renew(self.folder, self._ccf, self._onboarding_url)
            else:
                renewal.accept(self.folder, certificate, "the file")
            self._connect()
            expires = load_certificate(self.folder.certificate.read_text()).not_valid_after_utc
        try:
            self.discover()  # the embedded core takes the old certificate until it has seen the new one
        except InvokerError as error:
            advice = "The new certificate is saved, but the CAPIF core may still take the old one"
            raise InvokerError(f"{error}\n{advice}: run `nefgate af discover`.", error.status) from None
        return expires

    def apis_in_context(self) -> list[str]:
        """The names of the APIs that this folder has put in the security context."""
        record = self.folder.read()
        held = (each for each in record.services if each.api_id in record.context.get(each.aef_id, {}))
        return sorted({service.name for service in held})

    def offboard(self) -> None:
        """End the onboarding, and delete its key, certificate and tokens."""
        self._ccf.ask("offboard", "DELETE", self._onboarding_url)
        self.folder.clear()

    def _finds_other_apis(self) -> bool:
        """Whether the CAPIF core now lists an API in the context under another id, or at another AEF.

        A context that was revoked is not made again by the way: `token` does that, when asked.
        """
        with self.folder.changing() as record:
            before, in_context = set(record.services), record.context
            names = {each.name for each in before if each.api_id in in_context.get(each.aef_id, {})}
            try:
                return any(each.name in names for each in set(self._discover(record)) - before)
            except InvokerError:
                return False  # the gateway's refusal says more

    def _discover(self, record: Record) -> list[DiscoveredApi]:
        url = f"{self._ccf_url}/service-apis/v1/allServiceAPIs?api-invoker-id={self._in_path}"
        try:
            descriptions = self._ccf.ask("discover", "GET", url).get("serviceAPIDescriptions") or ()
        except InvokerError as error:
            # OpenCAPIF says "nothing found" with a 404.
            if error.status != 404:
                raise
            descriptions = ()
        record.services = [service for description in descriptions for service in services_of(description)]
        return record.services

    def _locate(
        self, record: Record, target: str, aef_id: str | None, root: str | None
    ) -> tuple[list[DiscoveredApi], str]:
        def search() -> tuple[list[DiscoveredApi], str] | None:
            if self_service.is_own_route(target):
                return self_service.locate(record, target, aef_id, root)
            return locate(
                [known for known in record.services if aef_id in (None, known.aef_id)], target, root
            )

        if not (found := search()):
            self._discover(record)
        if not (found := found or search()):
            raise InvokerError(
                f"{target.partition('?')[0]} is not in any discovered API, so nothing was sent. "
                "`nefgate af discover` lists them; --api-root names another address for one."
            )
        return found

    def _negotiate(
        self, record: Record, wanted: Sequence[DiscoveredApi], method: str, *, again: bool = True
    ) -> None:
        """An update replaces the whole context, so what is there already is asked for as well.

        Each entry prefers one method alone: given several, OpenCAPIF's update picks any.
        """
        context: dict[str, dict[str, str]] = {}
        keys = {(service.aef_id, service.name) for service in wanted}
        for service in record.services:
            before = record.context.get(service.aef_id, {}).get(service.api_id)
            if chosen := method if (service.aef_id, service.name) in keys else before:
                context.setdefault(service.aef_id, {})[service.api_id] = chosen
        entries = [
            {"aefId": aef_id, "apiId": api_id, "prefSecurityMethods": [chosen]}
            for aef_id, apis in context.items()
            for api_id, chosen in apis.items()
        ]
        body = {
            "notificationDestination": record.notification_url,
            "supportedFeatures": "4",
            "securityInfo": entries,
        }
        try:
            self._put_context(body, exists=bool(record.context))
        except InvokerError as error:
            # An API may have been withdrawn, republished or revoked since it was discovered.
            stale = record.services
            if not (again and error.status in (400, 403, 404) and self._discover(record) != stale):
                raise
            if not keys <= {(service.aef_id, service.name) for service in record.services}:
                raise OutdatedDiscovery(str(error), error.status) from None
            return self._negotiate(record, wanted, method, again=False)
        record.context = context
        if method != "OAUTH":
            record.tokens = {}
        return None

    def _put_context(self, body: dict[str, Any], *, exists: bool) -> None:
        """OpenCAPIF refuses to update a context that is missing (404), or to PUT one again (403)."""
        url = f"{self._ccf_url}/capif-security/v1/trustedInvokers/{self._in_path}"
        update, create = ("POST", f"{url}/update"), ("PUT", url)
        first, second = (update, create) if exists else (create, update)
        try:
            self._ccf.ask("security context", *first, json=body)
        except InvokerError as error:
            if error.status != (404 if exists else 403):
                raise
            try:
                self._ccf.ask("security context", *second, json=body)
            except InvokerError as other:
                raise (other if exists else error) from None

    def _new_token(self, record: Record, wanted: Sequence[DiscoveredApi]) -> str:
        self._negotiate(record, wanted, "OAUTH")
        scope = format_scope(_grants(wanted))
        form = {"grant_type": "client_credentials", "client_id": self.id, "scope": scope}
        if record.secret:
            form["client_secret"] = record.secret
        url, now = f"{self._ccf_url}/capif-security/v1/securities/{self._in_path}/token", time.time()
        answer = self._ccf.ask("token", "POST", url, data=form)
        value, lifetime = onboarding.text_member(answer, "access_token", "token"), answer.get("expires_in")
        record.tokens = {known: token for known, token in record.tokens.items() if token.expires > now}
        record.tokens[scope] = Token(
            value=value, expires=now + (lifetime if isinstance(lifetime, int) else 0)
        )
        return value

    def _send(
        self, method: str, url: str, token: str | None, headers: Mapping[str, str], body: dict[str, Any]
    ) -> httpx.Response:
        # An AEF that did not ask for the certificate may refuse a call that has it beside a token.
        certified = token is None or _is_bound(token)
        if certified not in self._aefs:
            identity = self._identity if certified else None
            with self.folder.locked():
                self._aefs[certified] = Transport(self._ca, self._observe, identity, system_too=True)
        credential = {"authorization": f"Bearer {token}"} if token else {}
        return self._aefs[certified].send("call", method, url, headers={**headers, **credential}, **body)


def _usual_security(record: Record, service: DiscoveredApi, target: str) -> str:
    """A self-service route only borrows an API's credential, so it leaves that API's method as it is."""
    in_force = record.context.get(service.aef_id, {}).get(service.api_id)
    if in_force and self_service.is_own_route(target):
        return in_force
    return "PKI" if service.methods == ("PKI",) else "OAUTH"


def _chosen(record: Record, names: Sequence[str], aef_id: str | None) -> list[DiscoveredApi]:
    usable = [
        service
        for service in record.services
        if aef_id in (None, service.aef_id) and (not service.methods or "OAUTH" in service.methods)
    ]
    if missing := sorted(set(names) - {service.name for service in usable}):
        raise InvokerError(f"token: {missing[0]} is not among the discovered APIs that take a token")
    if not usable:
        raise InvokerError("token: the CAPIF core has no API that takes a token")
    return [service for service in usable if not names or service.name in names]


def _grants(services: Sequence[DiscoveredApi]) -> dict[str, set[str]]:
    grants: dict[str, set[str]] = {}
    for service in services:
        grants.setdefault(service.aef_id, set()).add(service.name)
    return grants


def _cached(record: Record, wanted: Sequence[DiscoveredApi]) -> str | None:
    """Never one that is good at a further AEF, as the receiver could spend it there."""
    if any(record.context.get(each.aef_id, {}).get(each.api_id) != "OAUTH" for each in wanted):
        return None  # the API has a new id, which the security context lacks
    grants = _grants(wanted)
    for scope, token in reversed(record.tokens.items()):
        covered = parse_scope(scope)
        fits = covered.keys() == grants.keys() and all(names <= covered[aef] for aef, names in grants.items())
        if fits and token.expires - EXPIRY_MARGIN_SECONDS > time.time():
            return token.value
    return None


def _cause(response: httpx.Response) -> object:
    with suppress(ValueError, AttributeError):
        return response.json().get("cause")
    return None


def _is_bound(token: str) -> bool:
    try:
        return "cnf" in jwt.decode(token, options={"verify_signature": False})
    except jwt.InvalidTokenError:
        return False
