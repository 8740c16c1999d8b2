"""The CAPIF core's state. Times are seconds since the epoch. A change here needs a migration."""

from sqlalchemy import (
    JSON,
    Column,
    Float,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()


def _belongs_to(column: str) -> ForeignKey:
    return ForeignKey(column, ondelete="CASCADE")


credentials = Table(
    "credentials",
    metadata,
    Column("username", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("issued", Float, nullable=False),
)

onboarding_tokens = Table(
    "onboarding_tokens",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("role", Text, nullable=False),
    # None for a token that the gateway took for its own registration.
    Column("credential", Text, _belongs_to("credentials.username"), index=True),
    Column("expires", Float, nullable=False),
)

# An onboarded invoker or a registered provider.
enrolments = Table(
    "enrolments",
    metadata,
    Column("id", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("credential", Text, index=True),
    Column("secret_digest", Text, unique=True),
    Column("enrolled", Float, nullable=False),
    Column("details", JSON, nullable=False),
)

# Whoever holds a certificate: an invoker (under its enrolment's id), or one function of a provider.
parties = Table(
    "parties",
    metadata,
    Column("id", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("enrolment", Text, _belongs_to("enrolments.id"), nullable=False, index=True),
    Column("fingerprint", Text, nullable=False, unique=True),
    # A renewed certificate that has not been used yet.
    Column("next_fingerprint", Text, unique=True),
)

apis = Table(
    "apis",
    metadata,
    Column("id", Text, primary_key=True),
    Column("publisher", Text, _belongs_to("parties.id"), nullable=False, index=True),
    Column("description", JSON, nullable=False),
)

# An API at one AEF. A scope names it by AEF and API name, so that pair is unique.
exposures = Table(
    "exposures",
    metadata,
    Column("api_id", Text, _belongs_to("apis.id"), primary_key=True),
    Column("aef_id", Text, _belongs_to("parties.id"), primary_key=True),
    Column("api_name", Text, nullable=False),
    Column("profiles", JSON, nullable=False),
    UniqueConstraint("aef_id", "api_name"),
)

contexts = Table(
    "contexts",
    metadata,
    Column("invoker_id", Text, _belongs_to("parties.id"), primary_key=True),
    Column("destination", Text, nullable=False),
)

# One entry of a security context. Tokens and access control policies are both read from here.
grants = Table(
    "grants",
    metadata,
    Column("invoker_id", Text, _belongs_to("contexts.invoker_id"), primary_key=True),
    Column("api_id", Text, primary_key=True),
    Column("aef_id", Text, primary_key=True),
    Column("method", Text, nullable=False),
    ForeignKeyConstraint(["api_id", "aef_id"], ["exposures.api_id", "exposures.aef_id"], ondelete="CASCADE"),
    Index("ix_grants_exposure", "api_id", "aef_id"),
)

# A revocation. No AEF or no name means all of them. With a credential, its later invokers inherit it.
bans = Table(
    "bans",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("invoker_id", Text, nullable=False, index=True),
    Column("credential", Text, index=True),
    Column("aef_id", Text),
    Column("api_name", Text),
)

subscriptions = Table(
    "subscriptions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("subscriber", Text, _belongs_to("parties.id"), nullable=False, index=True),
    Column("details", JSON, nullable=False),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("recipient", Text, nullable=False, index=True),
    Column("subscription", Text, _belongs_to("subscriptions.id"), index=True),
    Column("url", Text, nullable=False),
    Column("document", JSON, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due", Float, nullable=False, index=True),
    sqlite_autoincrement=True,
)

invocations = Table(
    "invocations",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("received", Float, nullable=False, index=True),
    Column("time", Float, nullable=False),
    Column("aef_id", Text, nullable=False),
    Column("invoker_id", Text, nullable=False, index=True),
    Column("entry", JSON, nullable=False),
)
