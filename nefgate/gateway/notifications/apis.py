"""The APIs in which an AF may ask for a test notification or a WebSocket.

No API has gained these options since December 2023. Release 19 drops them from 5GLANParameterProvision and
DNAIMapping, whose rows stay for older clients.
"""

from typing import Any, NamedTuple


class Delivery(NamedTuple):
    websocket: int = 0
    """The number of its feature Notification_websocket, or 0 to leave that bit to the backend."""
    test: int = 0
    """Likewise for Notification_test_event."""
    features: str = "suppFeat"
    callback: str | None = "notificationDestination"
    """The member that the gateway fills in when an AF asks for a WebSocket and gives no URL."""
    within: str | None = None
    """The member that holds these, where they are not at the top of the resource."""

    def holder(self, resource: Any) -> dict[str, Any] | None:
        if self.within and isinstance(resource, dict):
            resource = resource.get(self.within)
        return resource if isinstance(resource, dict) else None

    def pointer(self, member: str) -> str:
        return f"/{self.within}/{member}" if self.within else f"/{member}"


DELIVERY = {
    # TS 29.522
    "3gpp-5glan-pp": Delivery(4, 3, callback="notifUri", within="5gLanParams"),
    "3gpp-am-influence": Delivery(1, 2),
    "3gpp-am-policyauthorization": Delivery(1, 2, callback=None),
    "3gpp-analyticsexposure": Delivery(7, 8, callback="notifUri"),
    "3gpp-dnai-mapping": Delivery(1, 2, callback="notifUri"),
    "3gpp-mbs-tmgi": Delivery(1, 2, callback="notificationUri"),
    "3gpp-service-parameter": Delivery(4, 5),
    "3gpp-time-sync": Delivery(1, 2, callback="subsNotifUri"),
    "3gpp-traffic-influence": Delivery(1, 2),
    # TS 29.122
    "3gpp-as-session-with-qos": Delivery(1, 2, "supportedFeatures"),
    "3gpp-chargeable-party": Delivery(1, 2, "supportedFeatures"),
    "3gpp-device-triggering": Delivery(),
    "3gpp-group-message-delivery-mb2": Delivery(),
    "3gpp-group-message-delivery-xmb": Delivery(),
    "3gpp-monitoring-event": Delivery(9, 10, "supportedFeatures"),
    "3gpp-net-stat-report": Delivery(),
    "3gpp-network-parameter-configuration": Delivery(),
    "3gpp-nidd": Delivery(),
    "3gpp-pfd-management": Delivery(),
}
OTHER = Delivery(callback=None)
