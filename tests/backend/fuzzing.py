"""Six of the core backend's APIs as one OpenAPI document for schemathesis.

Replies keep 3GPP's schemas. A random request would name no known UE and stop at the gateway's
checks, so requests are drawn from a narrower schema that reaches the core; schemathesis also
breaks that one on purpose.
"""

from nefgate.gateway.backends.core.procedures import chargeable, influence, monitoring, qos
from tests.backend import bodies
from tests.backend.conformance import FILES
from tests.backend.rig import ONE, SLICE
from tests.harness.openapi import spec

ROOTS = (
    "/3gpp-traffic-influence/v1",
    "/3gpp-as-session-with-qos/v1",
    "/3gpp-chargeable-party/v1",
    "/3gpp-monitoring-event/v1",
    "/3gpp-pfd-management/v1",
    "/3gpp-ueid/v1",
)
PROCEDURES = (influence.Influence, qos.Qos, chargeable.Chargeable, monitoring.Monitoring)
MEMBERS = {procedure.model: procedure.members for procedure in PROCEDURES}
REQUIRED = {
    "TrafficInfluSub": ["afAppId", "gpsi", "dnn", "snssai"],
    "AsSessionWithQoSSubscription": ["ueIpv4Addr", "flowInfo", "qosReference", "notificationDestination"],
    "ChargeableParty": [
        "ipv4Addr",
        "flowInfo",
        "sponsorInformation",
        "sponsoringEnabled",
        "notificationDestination",
    ],
    "MonitoringEventSubscription": [
        "msisdn",
        "monitoringType",
        "maximumNumberOfReports",
        "notificationDestination",
    ],
    "PfdManagement": ["pfdDatas"],
    "PfdData": ["externalAppId", "pfds"],
    "UeIdReq": ["afId", "ueIpAddr"],
}
# Each of these excludes a required member, or needs another to go with it.
LEFT_OUT = {
    *("anyUeInd", "ethFlowInfo", "ethTrafficFilters", "externalGroupId", "externalGroupIds", "externalId"),
    *(
        "extSubscCats",
        "geoAreas",
        "ipDomain",
        "ipv4Addr",
        "ipv6Addr",
        "macAddr",
        "trafficFilters",
        "ueIpv6Addr",
    ),
    *("ueMacAddr", "portNumber", "tfcCorrInd", "easIpReplaceInfos", "pfdReports", "cachingTime"),
}
KNOWN = {
    "afId": ["video-co"],
    "dnn": ["internet"],
    "snssai": [SLICE],
    "gpsi": ONE.gpsis,
    "msisdn": [ONE.msisdn],
    "ipv4Addr": [ONE.ipv4],
    "ueIpv4Addr": [ONE.ipv4],
    "ueIpAddr": [{"ipv4Addr": ONE.ipv4}],
    "flowInfo": [[bodies.FLOW], [bodies.FLOW | {"flowId": 2}]],
    "qosReference": ["gold", "silver"],
    "afAppId": ["video", "game"],
    "events": [["SESSION_TERMINATION"], ["FAILED_RESOURCES_ALLOCATION"]],
    "subscribedEvents": [["UP_PATH_CHANGE"]],
    "validGeoZoneIds": [["edge-a"]],
    "monitoringType": ["LOCATION_REPORTING", "UE_REACHABILITY", "ROAMING_STATUS", "PDN_CONNECTIVITY_STATUS"],
    "pfdDatas": [bodies.pfds("app_1900000001", name)["pfdDatas"] for name in "abc"],
    "externalAppId": ["app_1900000001"],
    "pfds": [bodies.application("a")["pfds"]],
}


def bundle(kept, doomed, callback):
    """`kept` and `doomed` have a resource's id for each collection's path. Only the second is deleted."""
    components, paths = {}, {}
    known = KNOWN | {"notificationDestination": [callback]}

    def inline(node, home):
        if isinstance(node, list):
            return [inline(item, home) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" not in node:
            skipped = ("callbacks", "security", "discriminator", "example", "operationId")
            return {key: inline(value, home) for key, value in node.items() if key not in skipped}
        file, _, pointer = node["$ref"].partition("#")
        file, (section, name) = file or home, pointer.split("/")[2:]
        target = spec(file)["components"][section][name]
        if section != "schemas":
            return inline(target, file)
        key = f"{file[:-5]}.{name}"
        if key not in components:
            components[key] = {}
            components[key] = inline(target, file)
        return {"$ref": f"#/components/schemas/{key}"}

    def narrow(schema):
        key = schema.get("$ref", "").rpartition("/")[2]
        if not key:
            return schema
        model = key.partition(".")[2]
        required, carried = REQUIRED.get(model, []), MEMBERS.get(model.removesuffix("Patch"))
        properties = {
            name: {"enum": known[name]} if name in known else member
            for name, member in components[key]["properties"].items()
            if name in required or (name not in LEFT_OUT and (carried is None or name in carried))
        }
        shape = {"type": "object", "properties": properties, "additionalProperties": False}
        return shape | ({"required": required} if required else {})

    for root in ROOTS:
        file = FILES[root]
        for template, item in spec(file)["paths"].items():
            paths[root + template] = item = inline(item, file)
            collection = "/".join([root, "video-co", *template.split("/")[2:3]])
            common = item.pop("parameters", [])
            for method, holder in item.items():
                if not isinstance(holder, dict):
                    continue
                ids, app = (doomed, "doomed") if method == "delete" else (kept, "app_1900000001")
                values = {"afId": "video-co", "scsAsId": "video-co", "appId": app}
                holder["parameters"] = [
                    each
                    | {"schema": {"type": "string", "enum": [values.get(each["name"]) or ids[collection]]}}
                    if each["in"] == "path"
                    else each
                    for each in [*common, *holder.get("parameters", ())]
                ]
                for content in holder.get("requestBody", {}).get("content", {}).values():
                    content["schema"] = narrow(content["schema"])
    info = {"title": "The APIs of the core backend", "version": "1"}
    return {"openapi": "3.0.0", "info": info, "paths": paths, "components": {"schemas": components}}
