"""What the `core` backend keeps in the state store."""

from sqlalchemy import JSON, Boolean, Column, Double, Index, Integer, Table, Text

from nefgate.gateway.state.store import metadata

resources = Table(
    "core_resources",
    metadata,
    Column("id", Text, primary_key=True),
    Column("backend", Text, nullable=False),
    Column("api", Text, nullable=False),
    Column("af", Text, nullable=False),
    Column("secret", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("document", JSON, nullable=False),
    Column("facts", JSON, nullable=False),
    Column("placed", JSON, nullable=False),
    Column("intent", JSON, nullable=False),
    Column("progress", JSON, nullable=False),
    Column("heard", Text),
    Column("created", Double, nullable=False),
    Column("expires", Double),
    Column("due", Double),
    Column("attempts", Integer, nullable=False),
    Index("core_resources_by_af", "backend", "af", "api", "created"),
    Index("core_resources_by_due", "backend", "due"),
)

# The ids in each resource's `placed` and `intent`, so that one which is given out again can be found.
ids = Table(
    "core_ids",
    metadata,
    Column("resource", Text, primary_key=True),
    Column("url", Text, primary_key=True),
    Column("backend", Text, nullable=False),
    Column("forgotten", Boolean, nullable=False),
    Column("checked", Double),  # when the core was last asked about it; null if it cannot be asked
    Index("core_ids_by_url", "backend", "url"),
    Index("core_ids_by_check", "backend", "checked"),
)

# The UDR keeps PFDs by application id alone, so whose they are is known only here.
applications = Table(
    "core_applications",
    metadata,
    Column("backend", Text, primary_key=True),
    Column("application", Text, primary_key=True),
    Column("resource", Text, nullable=False, index=True),
)

# Path changes whose SMF waits for the AF's answer.
acknowledgements = Table(
    "core_acknowledgements",
    metadata,
    Column("token", Text, primary_key=True),
    Column("resource", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("body", JSON, nullable=False),
    Column("expires", Double, nullable=False, index=True),
)

# SMFs' subscriptions to the services that we offer them.
smf_subscriptions = Table(
    "core_smf_subscriptions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("backend", Text, nullable=False),
    Column("service", Text, nullable=False),
    Column("document", JSON, nullable=False),
    Column("told", JSON, nullable=False),
)
