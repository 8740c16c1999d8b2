"""Whole HTTP messages against 3GPP's OpenAPI files: we wrote both ends, so these are the judge."""

import json
import re
from urllib.parse import parse_qsl

from tests.harness.openapi import schema_errors, spec

FILES = {
    "/3gpp-traffic-influence/v1": "TS29522_TrafficInfluence.yaml",
    "/3gpp-as-session-with-qos/v1": "TS29122_AsSessionWithQoS.yaml",
    "/3gpp-chargeable-party/v1": "TS29122_ChargeableParty.yaml",
    "/3gpp-monitoring-event/v1": "TS29122_MonitoringEvent.yaml",
    "/3gpp-pfd-management/v1": "TS29122_PfdManagement.yaml",
    "/3gpp-ueid/v1": "TS29522_UEId.yaml",
    "/3gpp-iptvconfiguration/v1": "TS29522_IPTVConfiguration.yaml",
    "/3gpp-service-parameter/v1": "TS29522_ServiceParameter.yaml",
    "/3gpp-applying-bdt-policy/v1": "TS29522_ApplyingBdtPolicy.yaml",
    "/3gpp-am-influence/v1": "TS29522_AMInfluence.yaml",
    "/3gpp-eas-deployment/v1": "TS29522_EASDeployment.yaml",
    "/3gpp-dnai-mapping/v1": "TS29522_DNAIMapping.yaml",
    "/3gpp-ecs-address/v1": "TS29522_ECSAddress.yaml",
    "/3gpp-cp-parameter-provisioning/v1": "TS29122_CpProvisioning.yaml",
    "/3gpp-network-parameter-configuration/v1": "TS29122_NpConfiguration.yaml",
    "/3gpp-5glan-pp/v1": "TS29522_5GLANParameterProvision.yaml",
    "/3gpp-lpi-pp/v1": "TS29522_LpiParameterProvision.yaml",
    "/3gpp-acs-pp/v1": "TS29522_ACSParameterProvision.yaml",
    "/3gpp-ecs-address-provision/v1": "TS29522_EcsAddressProvision.yaml",
    "/3gpp-ecr-control/v1": "TS29122_ECRControl.yaml",
    "/3gpp-grp-pp/v1": "TS29522_GroupParametersProvisioning.yaml",
    "/3gpp-slice-pp/v1": "TS29522_SliceParamProvision.yaml",
    "/3gpp-bdt/v1": "TS29122_ResourceManagementOfBdt.yaml",
    "/3gpp-pdtq-policy-negotiation/v1": "TS29522_PDTQPolicyNegotiation.yaml",
    "/3gpp-am-policyauthorization/v1": "TS29522_AMPolicyAuthorization.yaml",
    "/3gpp-analyticsexposure/v1": "TS29522_AnalyticsExposure.yaml",
    "/3gpp-time-sync/v1": "TS29522_TimeSyncExposure.yaml",
    "/3gpp-asti/v1": "TS29522_ASTI.yaml",
    "/3gpp-akma/v1": "TS29522_AKMA.yaml",
    "/3gpp-racs-pp/v1": "TS29122_RacsParameterProvisioning.yaml",
    "/3gpp-ue-address/v1": "TS29522_UEAddress.yaml",
    "/npcf-bdtpolicycontrol/v1": "TS29554_Npcf_BDTPolicyControl.yaml",
    "/npcf-pdtq-policy-control/v1": "TS29543_Npcf_PDTQPolicyControl.yaml",
    "/npcf-am-policyauthorization/v1": "TS29534_Npcf_AMPolicyAuthorization.yaml",
    "/ngmlc-loc/v1": "TS29515_Ngmlc_Location.yaml",
    "/nnwdaf-eventssubscription/v1": "TS29520_Nnwdaf_EventsSubscription.yaml",
    "/nnwdaf-analyticsinfo/v1": "TS29520_Nnwdaf_AnalyticsInfo.yaml",
    "/ntsctsf-time-sync/v1": "TS29565_Ntsctsf_TimeSynchronization.yaml",
    "/ntsctsf-asti/v1": "TS29565_Ntsctsf_ASTI.yaml",
    "/naanf-akma/v1": "TS29535_Naanf_AKMA.yaml",
    "/nucmf-provisioning/v1": "TS29675_Nucmf_Provisioning.yaml",
    "/nbsf-management/v1": "TS29521_Nbsf_Management.yaml",
    "/nnrf-disc/v1": "TS29510_Nnrf_NFDiscovery.yaml",
    "/nnrf-nfm/v1": "TS29510_Nnrf_NFManagement.yaml",
    "/npcf-policyauthorization/v1": "TS29514_Npcf_PolicyAuthorization.yaml",
    "/nnef-pfdmanagement/v1": "TS29551_Nnef_PFDmanagement.yaml",
    "/nnef-traffic-influence-data/v1": "TS29591_Nnef_TrafficInfluenceData.yaml",
    "/nnef-ueid/v1": "TS29591_Nnef_UEId.yaml",
    "/nupf-gueip/v1": "TS29564_Nupf_GetPrivateUEIPaddr.yaml",
    "/nudm-ee/v1": "TS29503_Nudm_EE.yaml",
    "/nudm-pp/v1": "TS29503_Nudm_PP.yaml",
    "/nudm-sdm/v2": "TS29503_Nudm_SDM.yaml",
    "/nudr-dr/v2": "TS29519_Application_Data.yaml",
    "": "TS29510_Nnrf_AccessToken.yaml",
}
NOTIFICATIONS = {
    "3gpp-bdt": ("TS29122_ResourceManagementOfBdt.yaml", "ExNotification"),
    "3gpp-pdtq-policy-negotiation": ("TS29522_PDTQPolicyNegotiation.yaml", "Notification"),
    "3gpp-am-policyauthorization": ("TS29534_Npcf_AMPolicyAuthorization.yaml", "AmEventsNotification"),
    "3gpp-analyticsexposure": ("TS29522_AnalyticsExposure.yaml", "AnalyticsEventNotification"),
    "3gpp-time-sync": ("TS29522_TimeSyncExposure.yaml", "TimeSyncExposureSubsNotif"),
    "ptp-instance": ("TS29522_TimeSyncExposure.yaml", "TimeSyncExposureConfigNotif"),
    "consent": ("TS29122_MonitoringEvent.yaml", "ConsentRevocNotif"),
    "3gpp-service-parameter": ("TS29522_ServiceParameter.yaml", "AfNotification"),
    "3gpp-am-influence": ("TS29522_AMInfluence.yaml", "AmInfluEventNotif"),
    "3gpp-traffic-influence": ("TS29522_TrafficInfluence.yaml", "EventNotification"),
    "3gpp-as-session-with-qos": ("TS29122_AsSessionWithQoS.yaml", "UserPlaneNotificationData"),
    "3gpp-chargeable-party": ("TS29122_CommonData.yaml", "NotificationData"),
    "3gpp-monitoring-event": ("TS29122_MonitoringEvent.yaml", "MonitoringNotification"),
}


def _operation(method, path):
    root = next(root for root in FILES if path.startswith(root))
    file = "TS29505_Subscription_Data.yaml" if "/subscription-data/" in path else FILES[root]
    for template, item in sorted(spec(file)["paths"].items(), key=lambda pair: pair[0].count("{")):
        if (
            re.fullmatch(re.sub(r"\{[^}]+\}", "[^/]+", template), path.removeprefix(root))
            and method.lower() in item
        ):
            return file, item[method.lower()]
    raise AssertionError(f"3GPP defines no {method} {path}")


def _undefined(file, schema, document, where=""):
    """Members that the schema does not know. It would let them pass, and a core would ignore them."""
    while "$ref" in schema:
        other, _, pointer = schema["$ref"].partition("#")
        file = other or file
        schema = spec(file)["components"]["schemas"][pointer.rpartition("/")[2]]
    if isinstance(document, list) and "items" in schema:
        return [fault for item in document for fault in _undefined(file, schema["items"], item, where)]
    faults = []
    for name, value in document.items() if isinstance(document, dict) else ():
        if (inner := schema.get("properties", {}).get(name, schema.get("additionalProperties"))) is not None:
            faults += _undefined(file, inner, value, f"{where}/{name}")
        elif "properties" in schema:
            faults.append(f"{where}/{name} is not defined")
    return faults


def _errors(file, schema, document):
    if "$ref" in schema:
        other, _, pointer = schema["$ref"].partition("#")
        return schema_errors(other or file, pointer.rpartition("/")[2], document) + _undefined(
            file, schema, document
        )
    if "oneOf" in schema:
        return min((_errors(file, choice, document) for choice in schema["oneOf"]), key=len)
    if schema.get("type") == "array":
        if not isinstance(document, list):
            return ["should be an array"]
        return [fault for item in document for fault in _errors(file, schema["items"], item)]
    return []


def named_errors(file, name, document):
    return _errors(file, {"$ref": f"#/components/schemas/{name}"}, document)


def request_errors(seen):
    path, _, query = seen.target.partition("?")
    if path.startswith("/nsmf/acks/"):
        return named_errors("TS29508_Nsmf_EventExposure.yaml", "AckOfNotify", seen.json)
    file, operation = _operation(seen.method, path)
    parameters = {each["name"]: each for each in operation.get("parameters", ()) if each.get("in") == "query"}
    given = dict(parse_qsl(query))
    faults = [
        f"lacks {name}" for name, each in parameters.items() if each.get("required") and name not in given
    ]
    for name, value in given.items():
        if name not in parameters:
            faults.append(f"the query parameter {name} is not defined")
        elif "content" in parameters[name]:
            faults += _errors(
                file, parameters[name]["content"]["application/json"]["schema"], json.loads(value)
            )
        else:
            schema = parameters[name]["schema"]
            value = json.loads(value) if schema.get("type") == "boolean" else value
            faults += _errors(file, schema, value.split(",") if schema.get("type") == "array" else value)
    if not seen.body:
        return faults + (["lacks its body"] if operation.get("requestBody", {}).get("required") else [])
    media_type = seen.headers["content-type"]
    if not (content := operation["requestBody"]["content"].get(media_type)):
        return [*faults, f"may not be {media_type}"]
    document = seen.json if "json" in media_type else dict(parse_qsl(seen.body.decode()))
    if isinstance(document, dict) and document.get("interGroupId") == "AnyUE":
        del document["interGroupId"]  # the one known departure: the schema has no way to say "any UE"
        document["supi"] = "any"
    return faults + _errors(file, content["schema"], document)


def reply_errors(method, path, status, body):
    if status >= 400:
        return schema_errors("TS29122_CommonData.yaml", "ProblemDetails", json.loads(body))
    file, operation = _operation(method, path)
    if (answer := operation["responses"].get(str(status))) is None:
        return [f"{status} is not an answer to {method} {path}"]
    if "content" not in answer:
        return ["should have no body"] if body else []
    schema = answer["content"]["application/json"]["schema"]
    document = json.loads(body)
    if schema.get("$ref", "").endswith("/AppAmContextExpRespData"):
        # The file names the PCF's type here, which requires a SUPI. Clause 4.4.26.2 says: the resource.
        schema = {"$ref": "#/components/schemas/AppAmContextExpData"}
        document.pop("repEvents", None)
    if schema.get("$ref", "").endswith("/LocationDataExt"):  # the file wants an object that is also a list
        schema = {"$ref": "#/components/schemas/LocationData"}
    if path.startswith(("/3gpp-asti/", "/3gpp-time-sync/")):
        # Their choice of targets misspells `exterGroupId`, so no document with a group is valid.
        for each in document if isinstance(document, list) else [document]:
            if each.pop("exterGroupId", None):
                each["gpsis"] = ["msisdn-00000"]
    if isinstance(document, list):
        return _errors(file, schema, [part for each in document for part in _by_data_set(each)])
    return [fault for part in _by_data_set(document) for fault in _errors(file, schema, part)]


def _by_data_set(document):
    """Release 19's `trafficDataSets` as the subscriptions of Release 18 that would say the same."""
    if "trafficDataSets" not in document:
        return [document]
    return [
        {
            name: value
            for name, value in (document | members).items()
            if name not in ("trafficDataSets", "setId")
        }
        for members in document["trafficDataSets"].values()
    ]
