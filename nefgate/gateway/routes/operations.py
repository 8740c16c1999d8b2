"""Operations for the paths outside the catalogue, so that the ordinary stages can judge them."""

from nefgate.gateway.catalogue.model import Api, Operation


def notification_operation(api: Api, name: str, media_types: tuple[str, ...] = ()) -> Operation:
    """Subscribing is a POST, so policy sees listening and acknowledging as one too."""
    return Operation(
        api,
        f"notifications.{name}",
        verb="call",
        method="POST",
        template="",
        resource_name="notifications",
        af_param=None,
        creates=False,
        lists=False,
        media_types=media_types,
    )
