"""The `resources:` section."""

from nefgate.files.fields import Seconds, Section


class ResourceSettings(Section):
    end_frozen_after: Seconds | None = None
    """Seconds after which a resource that stays frozen is deleted at its backend. Default: never. Leave
    time to notice and undo a mistake in the policy or the subscriber file."""
