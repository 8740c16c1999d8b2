"""For a backend that validates bodies itself, and reads a UE from a member that 3GPP names otherwise."""

from typing import Any

from nefgate.gateway.catalogue.model import Operation

# NEF_emulator's AsSessionWithQoS takes the names that the other APIs use.
_STANDARD_NAMES = {"3gpp-as-session-with-qos": {"ipv4Addr": "ueIpv4Addr", "ipv6Addr": "ueIpv6Addr"}}


def add_standard_names(operation: Operation, document: Any) -> None:
    """Repeat the value under 3GPP's name. Whichever the backend reads, it is then one that policy judged.

    Without this, policy would take the request for one about any UE.
    """
    if type(document) is dict and operation.method != "PATCH":
        for other, standard in _STANDARD_NAMES.get(operation.api.name, {}).items():
            if document.get(other):
                document.setdefault(standard, document[other])
