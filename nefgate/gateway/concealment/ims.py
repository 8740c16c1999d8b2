"""IMS public identities, on their way to an AF."""

from nefgate.gateway.catalogue import ims
from nefgate.gateway.catalogue.identifiers import decoded
from nefgate.gateway.concealment.scanner import CONCEALED
from nefgate.gateway.concealment.view import View


async def may_read(view: View, identity: str) -> bool:
    try:
        gpsi = ims.read(identity)
    except ValueError:
        # It may be anybody's. One that is derived from an IMSI holds that IMSI.
        af = view.af
        knows_everyone = af.terms.ues.everyone and not (af.denies_ues or af.pseudonyms)
        if knows_everyone and await view.text(identity) == identity:
            return True
        CONCEALED.labels("external_id", "removed").inc()
        return False
    return await view.shown(gpsi) == gpsi


async def names_a_stranger(view: View, text: str) -> bool:
    """Whether the text holds an identity that the AF may not read, such as the other party of a call."""
    for identity in set(ims.IN_TEXT.findall(decoded(text))):
        await view.pause_if_due()
        if not await may_read(view, identity):
            return True
    return False
