"""The PKI and TLS-PSK security methods: callers that the TLS handshake identifies."""

import ssl
import weakref
from fnmatch import fnmatchcase

from nefgate.capif.tokens import is_invoker_id
from nefgate.common import tls
from nefgate.common.problems import Problem
from nefgate.gateway.aef import psk
from nefgate.gateway.aef.admission import Admission
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.credentials import refusals
from nefgate.gateway.credentials.certificates import cached_thumbprint
from nefgate.gateway.exchange import Caller
from nefgate.gateway.server.peer import Peer


class Connections:
    def __init__(
        self, settings: CapifSettings, link: CcfLink, admission: Admission, lookups: Lookups
    ) -> None:
        self._settings = settings
        self._link = link
        self._admission = admission
        self._lookups = lookups
        self._contexts: weakref.WeakKeyDictionary[ssl.SSLContext, str] = weakref.WeakKeyDictionary()

    def configure_tls(self, context: ssl.SSLContext) -> None:
        if "PSK" in self._settings.security_methods:
            psk.enable(context, self._find_key)
        # Also without PKI: the CAPIF core itself, and tokens bound to a certificate, need its CA trusted.
        self._contexts[context] = ""
        self.trust_signers()

    def trust_signers(self) -> None:
        signers = self._link.signers
        for context, trusted in list(self._contexts.items()):
            if signers and signers != trusted:
                tls.accept_clients(context, signers)
                self._contexts[context] = signers

    def caller(self, peer: Peer) -> Caller:
        if proof := _proof(peer):
            return Caller(proof.invoker, "PSK")
        if peer.certificate is None:
            raise refusals.missing()
        if (invoker := self._link.holders.name(peer.certificate)) is None:
            raise refusals.bad_certificate()
        return Caller(invoker, "PKI", certificate=cached_thumbprint(peer.certificate))

    def is_ccf(self, peer: Peer) -> bool:
        name = self._link.holders.name(peer.certificate) if peer.certificate else None
        return name is not None and any(fnmatchcase(name, each) for each in self._settings.core_names)

    def check_key(self, peer: Peer) -> None:
        """A connection, or a resumed session, may be older than the invoker's current key."""
        proof = _proof(peer)
        if proof is None or proof.key.hex() not in self._keys(proof.invoker).values():
            detail = (
                "The pre-shared key of this connection has been replaced. Connect again with the new one."
            )
            raise Problem(401, "PSK_REPLACED", detail, headers=refusals.CHALLENGE)

    def _keys(self, invoker: str) -> dict[str, str]:
        return {
            api_id: each.psk for api_id, each in self._admission.access(invoker).context.items() if each.psk
        }

    def _find_key(self, identity: str) -> psk.Proof | None:
        """The identity is the invoker's id, for its latest key, or `<id>:<API name>` for that API's."""
        invoker, _, api = identity.rpartition(":")
        if api not in self._link.api_ids:
            invoker, api = identity, ""
        if not is_invoker_id(invoker):
            return None
        keys = self._keys(invoker)
        key = keys.get(self._link.api_ids[api]) if api else next(reversed(keys.values()), None)
        if key is None:
            # A handshake cannot wait for the CAPIF core. This one fails, and the next finds the key.
            self._lookups.speculate(invoker)
            return None
        return psk.Proof(invoker, bytes.fromhex(key))


def _proof(peer: Peer) -> psk.Proof | None:
    return peer.ssl_object.proof if isinstance(peer.ssl_object, psk.PskConnection) else None
