"""The stand-in's front door: two TLS ports, the routes, and who may call which."""

import base64
import re
import secrets
import ssl
import threading
import time
import uuid
from pathlib import Path
from urllib.parse import parse_qsl

import jwt

from nefgate.capif.certificates import Authority, load_certificate, load_key, new_key
from tests.harness.servers import Answer, Upstream
from tests.opencapif.answers import Refusal, from_framework, not_the_owner, page, problem, wrong_role
from tests.opencapif.events import Events
from tests.opencapif.providers import Providers
from tests.opencapif.security import Security

TOKEN, FUNCTIONS = "onboarding token", ("AMF", "APF", "AEF", "INV")
ID = "([^/]+)"
NO_CHECK_TIME = 0x200000  # OpenSSL's flag, which Python does not name
TRUSTED = f"/capif-security/v1/trustedInvokers/{ID}"
APIS = f"/published-apis/v1/{ID}/service-apis"
# Method, path, who may call, whether the path's first id must be the caller's, and the handler.
ROUTES = [
    ("POST", "/api-provider-management/v1/registrations", TOKEN, False, "providers.register"),
    ("PUT", f"/api-provider-management/v1/registrations/{ID}", "AMF", False, "providers.update"),
    ("DELETE", f"/api-provider-management/v1/registrations/{ID}", "AMF", False, "providers.deregister"),
    ("GET", APIS, "APF", True, "providers.list"),
    ("POST", APIS, "APF", True, "providers.publish"),
    ("GET", f"{APIS}/{ID}", "APF", True, "providers.read"),
    ("PUT", f"{APIS}/{ID}", "APF", True, "providers.replace"),
    ("PATCH", f"{APIS}/{ID}", "APF", True, "providers.patch"),
    ("DELETE", f"{APIS}/{ID}", "APF", True, "providers.unpublish"),
    ("GET", "/service-apis/v1/allServiceAPIs", "INV", False, "providers.discover"),
    ("POST", f"/api-invocation-logs/v1/{ID}/logs", "AEF", True, "providers.log"),
    ("POST", "/api-invoker-management/v1/onboardedInvokers", TOKEN, False, "security.onboard"),
    ("DELETE", f"/api-invoker-management/v1/onboardedInvokers/{ID}", "INV", True, "security.offboard"),
    ("PATCH", f"/api-invoker-management/v1/onboardedInvokers/{ID}", "INV", False, "security.renew"),
    ("PUT", TRUSTED, "INV", True, "security.create"),
    ("POST", f"{TRUSTED}/update", "INV", True, "security.update"),
    ("GET", TRUSTED, "AEF", False, "security.read"),
    ("DELETE", TRUSTED, "AEF", False, "security.delete"),
    ("POST", f"{TRUSTED}/delete", "AEF", False, "security.revoke"),
    ("POST", f"/capif-security/v1/securities/{ID}/token", "INV", True, "security.token"),
    ("GET", f"/access-control-policy/v1/accessControlPolicyList/{ID}", "AEF", False, "security.policy"),
    ("POST", f"/capif-events/v1/{ID}/subscriptions", FUNCTIONS, True, "events.subscribe"),
    ("DELETE", f"/capif-events/v1/{ID}/subscriptions/{ID}", FUNCTIONS, True, "events.unsubscribe"),
]


class OpenCapifStandIn:
    """Use as `with OpenCapifStandIn(folder) as core:`; `core.section()` is a gateway's `capif:`.

    `stop()` and `start()` make an outage. `intercept(seen, carry_out)` may stand in for any answer.
    `down` holds the services, by the first segment of their paths, that have stopped behind the proxy.
    `requests` holds all that reached the core's port.
    """

    username, password = "operator", "stand-in-password"

    def __init__(self, directory):
        self.directory = Path(directory)
        self.authority = Authority.open(self.directory, "OpenCAPIF stand-in")
        self.ca = self.authority.path
        self.certificate_days = 4300 / 24
        self.intercept = None
        self.down = set()
        self.lock = threading.RLock()
        self.serials = {}
        self.events, self.providers, self.security = Events(), Providers(self), Security(self)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.verify_mode = ssl.CERT_OPTIONAL
        self._tls.verify_flags |= NO_CHECK_TIME  # nginx finishes the handshake, and refuses the request
        self._tls.load_verify_locations(self.ca)
        self.rotate_key()
        self._core, self._register = Upstream(self._answer, self._tls), Upstream(self._getauth, self._tls)
        self.url, self.register_url, self.requests = self._core.url, self._register.url, self._core.requests

    def start(self):
        self._core.start()
        self._register.start()
        return self

    def stop(self):
        self._core.stop()
        self._register.stop()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
        self.events.close()

    def section(self, **more):
        credentials = {
            "register_url": self.register_url,
            "username": self.username,
            "password": self.password,
        }
        section = {"url": self.url, "ca": str(self.ca), **credentials, **more}
        return {key: value for key, value in section.items() if value is not None or key == "release_after"}

    def seen(self, method, pattern):
        return [
            each for each in list(self.requests) if each.method == method and re.search(pattern, each.path)
        ]

    def reinstall(self):
        """A new CA, in the same file, and an empty database."""
        (self.directory / "ca.key").unlink()
        self.ca.unlink()
        self.events.close()
        with self.lock:
            self.authority = Authority.open(self.directory, "OpenCAPIF stand-in")
            self._tls.load_verify_locations(self.ca)
            self.rotate_key()
            self.serials = {}
            self.events, self.providers, self.security = Events(), Providers(self), Security(self)

    def rotate_key(self):
        """Tokens are signed with the key of the TLS certificate."""
        certificate, key = self.authority.issue_server(["localhost"], key=new_key("rsa"))
        (self.directory / "server.pem").write_text(certificate + key)
        self._tls.load_cert_chain(self.directory / "server.pem")
        self._key = load_key(key)

    def sign_token(self, lifetime, **claims):
        now = int(time.time())
        fixed = {"fresh": False, "type": "access", "jti": str(uuid.uuid4()), "csrf": str(uuid.uuid4())}
        return jwt.encode(
            {**fixed, "iat": now, "nbf": now, "exp": now + lifetime, **claims}, self._key, "RS256"
        )

    def onboarding_token(self):
        return self.sign_token(900, sub=f"{self.username} {uuid.UUID(int=1)}")

    def certify(self, csr, party):
        """From now on, only this certificate is that party's."""
        certificate = self.authority.sign(csr, party, self.certificate_days)
        self.serials[party] = load_certificate(certificate).serial_number
        return certificate + self.authority.pem

    def holds(self, seen, party):
        return self.serials.get(party) == int(seen.certificate["serialNumber"], 16)

    @staticmethod
    def new_id(prefix=""):
        return prefix + secrets.token_hex(15)

    def _getauth(self, seen):
        expected = "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        if seen.path != "/getauth" or seen.headers.get("authorization") != expected:
            return page(401, "text/html; charset=utf-8").answer
        document = {
            "message": "from a stand-in",
            "access_token": self.onboarding_token(),
            "ca_root": self.authority.pem,
            "ccf_api_onboarding_url": "api-provider-management/v1/registrations",
            "ccf_publish_url": "published-apis/v1/<apfId>/service-apis",
            "ccf_onboarding_url": "api-invoker-management/v1/onboardedInvokers",
            "ccf_discover_url": "service-apis/v1/allServiceAPIs?api-invoker-id=",
            "ccf_security_url": "capif-security/v1/trustedInvokers/<apiInvokerId>",
        }
        return Answer(200, document)

    def _answer(self, seen):
        def carry_out():
            try:
                with self.lock:
                    return self._route(seen)
            except Refusal as refusal:
                return refusal.answer

        return (self.intercept and self.intercept(seen, carry_out)) or carry_out()

    def _is_good(self, certificate):
        issuer = load_certificate(self.authority.pem).subject.rfc4514_string()
        current = ssl.cert_time_to_seconds(certificate["notAfter"]) > time.time()
        return current and f"CN={certificate['issuer'][0][0][1]}" == issuer

    def _route(self, seen):
        if seen.certificate and not self._is_good(seen.certificate):
            raise page(400, title="The SSL certificate error")
        if seen.path.split("/")[1] in self.down:
            raise page(502)
        # Python's HTTP server merges leading slashes, so the recorded 500 for them cannot be told here.
        matches = [(route, found) for route in ROUTES if (found := re.fullmatch(route[1], seen.path))]
        if not matches:
            raise page(404)
        for (method, _, roles, owned, handler), found in matches:
            if method == seen.method:
                self._admit(seen, roles, found[1] if owned else None)
                seen.query = dict(parse_qsl(seen.target.partition("?")[2]))
                part, name = handler.split(".")
                return getattr(getattr(self, part), name)(seen, *found.groups())
        raise wrong_role()

    def _admit(self, seen, roles, owner):
        bearer = seen.headers.get("authorization", "").removeprefix("Bearer ")
        if bearer and seen.certificate:
            raise wrong_role()
        if roles == TOKEN:
            try:
                jwt.decode(bearer, self._key.public_key(), ["RS256"])
            except jwt.PyJWTError:
                raise from_framework(401, "the onboarding token is not valid") from None
            return
        if not seen.certificate:
            raise page(403)
        if not seen.certificate["subject"][0][0][1].startswith(roles):
            raise wrong_role()
        if owner and owner not in self.serials:
            raise problem(401, "no certificate was issued for this id")
        if owner and not self.holds(seen, owner):
            raise not_the_owner()
