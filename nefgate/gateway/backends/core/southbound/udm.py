"""Identifiers from the UDM (Nudm_SDM). A translation either succeeds or stops the request."""

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.southbound.errors import NoInstance, no_subscriber, unusable_reply
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.values import an_object, objects, segment
from nefgate.gateway.identities.contract import ResolverContext
from nefgate.gateway.identities.udm import UdmCaching, UdmLookUps


class CoreUdm(UdmLookUps):
    """The backend's UDM as a resolver, so that deny rules reach every subscriber whom the backend can."""

    def __init__(self, network: Network) -> None:
        super().__init__(None, ResolverContext(), UdmCaching())
        self._network = network

    async def _send(self, about: str, path: str, query: dict[str, str]) -> Reply:
        service = self._network.identifiers
        try:
            return await service.call("GET", path, query=query, needs=subscriber(about), also=(404, 501))
        except NoInstance as error:
            if not error.others_exist:
                raise
            return Reply(404)  # it is in no UDM's range


async def internal_id(network: Network, af: str, external: str) -> str:
    """The SUPI of a GPSI, or the internal id of an `extgroupid-`."""
    group = external.startswith("extgroupid-")
    if not group and not external.startswith(("msisdn-", "extid-")):
        raise no_subscriber()  # some UDMs would take a SUPI here
    if not network.identifiers.available or (group and not network.dialect.translates_groups):
        raise Problem(
            403,
            "IDENTIFIER_NOT_TRANSLATABLE",
            "This network cannot look up such an identifier. Ask the operator to list it under `identities`.",
        )
    if group:
        path, query, member = "/group-data/group-identifiers", {"ext-group-id": external}, "intGroupId"
    else:
        path, query, member = f"/{segment(external)}/id-translation-result", {}, "supi"
    reply = await network.identifiers.call(
        "GET", path, query=query | {"af-id": af}, needs=subscriber(external), missing=no_subscriber()
    )
    found = an_object(reply.document).get(member)
    if not found or not isinstance(found, str):
        # Influence data without a target would apply to every session of the DNN.
        raise unusable_reply()
    return found


async def external_id(network: Network, supi: str, query: dict[str, str]) -> str | None:
    """The `extid-` that the UDM keeps for this UE and the AF in `query`."""
    reply = await network.identifiers.call(
        "GET",
        f"/{segment(supi)}/id-translation-result",
        query=query | {"requested-gpsi-type": "EXT_ID"},
        needs=subscriber(supi),
        also=(404,),
    )
    gpsi = an_object(reply.document).get("gpsi") if reply.status == 200 else None
    return gpsi if isinstance(gpsi, str) and gpsi.startswith("extid-") else None


async def group_members(network: Network, af: str, group: str) -> dict[str, list[str]]:
    """The GPSIs of each SUPI in an `extgroupid-`."""
    query = {"ext-group-id": group, "ue-id-ind": "true", "af-id": af}
    reply = await network.identifiers.call(
        "GET", "/group-data/group-identifiers", query=query, needs=subscriber(group), missing=no_subscriber()
    )
    return {
        ue["supi"]: list(map(str, ue["gpsiList"])) if isinstance(ue.get("gpsiList"), list) else []
        for ue in objects(an_object(reply.document).get("ueIdList"))
        if isinstance(ue.get("supi"), str)
    }


async def consents(network: Network, supi: str, purpose: str) -> bool:
    """True only if the UDM says so."""
    reply = await network.identifiers.call(
        "GET", f"/{segment(supi)}/uc-data", query={"uc-purpose": purpose}, needs=subscriber(supi), also=(404,)
    )
    purposes = an_object(an_object(reply.document).get("userConsentPerPurposeList"))
    return reply.status == 200 and purposes.get(purpose) == "CONSENT_GIVEN"
