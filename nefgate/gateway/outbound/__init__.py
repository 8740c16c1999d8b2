"""The HTTP client of the data path: pooled, bounded, and clear about whether a request was sent."""

from nefgate.gateway.outbound.client import Client
from nefgate.gateway.outbound.errors import OutboundError, credential_refused, invalid_reply
from nefgate.gateway.outbound.settings import IDLE_SECONDS, Transport

__all__ = ["IDLE_SECONDS", "Client", "OutboundError", "Transport", "credential_refused", "invalid_reply"]
