"""What has been revoked from an invoker."""

from sqlalchemy import Connection, Select, delete, insert, literal, or_, select

from nefgate.capif.ccf.tables import bans


def inherit(db: Connection, invoker_id: str, credential: str) -> None:
    """A new invoker starts with what was revoked from its credential's others."""
    theirs = select(literal(invoker_id), bans.c.aef_id, bans.c.api_name).where(
        bans.c.credential == credential
    )
    db.execute(insert(bans).from_select(["invoker_id", "aef_id", "api_name"], theirs.distinct()))


def follow_rename(db: Connection, aef_id: str, old_name: str, new_name: str) -> None:
    """A ban names its API, so that it outlasts republishing. It must outlast a new name too."""
    holders = select(bans.c.invoker_id, bans.c.credential, literal(aef_id), literal(new_name))
    here = holders.where(or_(bans.c.aef_id.is_(None), bans.c.aef_id == aef_id))
    lacking = here.where(bans.c.api_name == old_name).except_(here.where(bans.c.api_name == new_name))
    db.execute(insert(bans).from_select(["invoker_id", "credential", "aef_id", "api_name"], lacking))


def barred_from(aef_id: str, api_name: str) -> Select[tuple[str]]:
    """The invokers whose bans name this API at this AEF."""
    named = select(bans.c.invoker_id).where(bans.c.api_name == api_name)
    return named.where(or_(bans.c.aef_id.is_(None), bans.c.aef_id == aef_id))


def forget(db: Connection, invoker_id: str) -> None:
    """After offboarding, only a ban that follows a credential can still matter."""
    db.execute(delete(bans).filter_by(invoker_id=invoker_id, credential=None))


class Bans:
    def __init__(self, db: Connection, invoker_id: str) -> None:
        rows = db.execute(select(bans).filter_by(invoker_id=invoker_id))
        self.entries = {(row.aef_id, row.api_name) for row in rows}

    @property
    def whole(self) -> bool:
        return (None, None) in self.entries

    def cover(self, aef_id: str, api_name: str) -> bool:
        return any((aef, name) in self.entries for aef in (aef_id, None) for name in (api_name, None))
