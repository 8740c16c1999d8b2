"""The headers of indirect communication through an SCP (TS 29.500 6.10)."""

from collections.abc import Mapping
from urllib.parse import quote

from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.southbound.addresses import is_root, split_at_service
from nefgate.gateway.backends.core.southbound.needs import Needs
from nefgate.gateway.backends.core.southbound.services import ServiceRow

TARGET = "3gpp-sbi-target-apiroot"


def discovery_headers(row: ServiceRow, requester_type: str, needs: Needs) -> Mapping[str, str]:
    """Asks the SCP to find an instance, and to get the access token if the core wants one."""
    query = {"target-nf-type": row.nf_type, "requester-nf-type": requester_type, "service-names": row.name}
    # A value is written as in a query, which also keeps an AF's text from breaking the header.
    headers = {
        f"3gpp-sbi-discovery-{name}": quote(value, safe="@:/,") for name, value in {**query, **needs}.items()
    }
    return headers | {"3gpp-sbi-access-scope": row.name}


def chosen_root(reply: Reply, row: ServiceRow, scp_url: str) -> str | None:
    """The instance that the SCP chose. It says so in `Location` if there is one, or else in a header."""
    located = split_at_service(reply.headers.get("location", ""), f"/{row.name}/{row.version}")
    for root in (located[0] if located else "", reply.headers.get(TARGET, "").rstrip("/")):
        if is_root(root) and root != scp_url:
            return root
    return None
