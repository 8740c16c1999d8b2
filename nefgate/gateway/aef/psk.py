"""TLS-PSK: tying a connection to the identity whose key its own handshake proved.

OpenSSL asks for the key of an identity that a client merely names. It does not say for which
connection it asks, nor whether it then used the key. Both are worked out here.
"""

import ssl
from collections.abc import Callable
from typing import Any, NamedTuple

from nefgate.common.cache import BoundedCache

SUPPORTED: bool = getattr(ssl, "HAS_PSK", False)

# Forward secrecy first. CBC stays for ECDHE only, where OpenSSL has no AES-GCM suite.
_SUITES = "ECDHE-PSK-CHACHA20-POLY1305:ECDHE-PSK-AES256-CBC-SHA384:ECDHE-PSK-AES128-CBC-SHA256:kPSK+AESGCM"
_REMEMBERED_SESSIONS = 20_480  # as many as OpenSSL's own session cache holds


class Proof(NamedTuple):
    invoker: str
    key: bytes


class PskConnection(ssl.SSLObject):
    """A handshake calls back only from inside `do_handshake`, and on the event loop's one thread."""

    shaking: "PskConnection | None" = None
    offered: frozenset[Proof] = frozenset()
    proof: Proof | None = None
    sessions: BoundedCache[bytes, Proof] = BoundedCache(_REMEMBERED_SESSIONS)

    def do_handshake(self) -> None:
        PskConnection.shaking = self
        try:
            super().do_handshake()
        finally:
            PskConnection.shaking = None
        self.proof = self._proved()

    def _proved(self) -> Proof | None:
        suite = (self.cipher() or ("",))[0]
        offered = next(iter(self.offered)) if len(self.offered) == 1 else None
        if self.version() == "TLSv1.3":
            # With a SHA-384 suite OpenSSL passes over the key, and goes on without it.
            return offered if self.session_reused and suite.endswith("SHA256") else None
        if "PSK" not in suite or self.session is None:
            return None
        if self.session_reused:
            return self.sessions.get(self.session.id)
        if offered and self.session.id:
            self.sessions.put(self.session.id, offered)
        return offered


def enable(context: ssl.SSLContext, find: Callable[[str], Proof | None]) -> None:
    def key_for(identity: str | None) -> bytes:
        connection = PskConnection.shaking
        if connection is None or not identity or (proof := find(identity)) is None:
            return b""
        connection.offered |= {proof}
        return proof.key

    others = [each["name"] for each in context.get_ciphers() if each["protocol"] != "TLSv1.3"]
    context.set_ciphers(":".join([_SUITES, *others]))
    # A ticket does not carry the identity. TLS 1.2 can still resume by session id, which is remembered.
    context.options |= ssl.OP_NO_TICKET
    context.num_tickets = 0
    # TLS 1.3 uses such a key only with a SHA-256 suite, so a client must be able to choose one.
    context.options &= ~ssl.OP_CIPHER_SERVER_PREFERENCE
    context.sslobject_class = PskConnection
    untyped: Any = context  # the method is new in Python 3.13
    untyped.set_psk_server_callback(key_for)
