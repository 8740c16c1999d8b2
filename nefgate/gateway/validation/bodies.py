"""Checks the body of an operation against its model. There is no I/O here."""

from collections.abc import Mapping
from typing import Any

from nefgate.gateway.catalogue.model import JSON_PATCH, Operation
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.inspection.json_patch import step_faults
from nefgate.gateway.validation.models import monitoring, pfd, qos, traffic_influence, ue_id
from nefgate.gateway.validation.shapes import Object, Report, Reported, Shape

MODELS = {
    "TrafficInfluSub": traffic_influence.SUBSCRIPTION,
    "AsSessionWithQoSSubscription": qos.SESSION_WITH_QOS,
    "ChargeableParty": qos.CHARGEABLE_PARTY,
    "MonitoringEventSubscription": monitoring.SUBSCRIPTION,
    "PfdManagement": pfd.TRANSACTION,
    "PfdData": pfd.APPLICATION,
    "UeIdReq": ue_id.REQUEST,
    "MsisdnReq": ue_id.REQUEST,
    "MsisdnVerifReq": ue_id.VERIFICATION,
}
"""By 3GPP's name for the type."""

_BY_RESOURCE = {
    ("3gpp-traffic-influence", "subscriptions"): traffic_influence.SUBSCRIPTION,
    ("3gpp-as-session-with-qos", "subscriptions"): qos.SESSION_WITH_QOS,
    ("3gpp-chargeable-party", "transactions"): qos.CHARGEABLE_PARTY,
    ("3gpp-monitoring-event", "subscriptions"): monitoring.SUBSCRIPTION,
    ("3gpp-pfd-management", "transactions"): pfd.TRANSACTION,
    ("3gpp-pfd-management", "applications"): pfd.APPLICATION,
    ("3gpp-ueid", "retrieve"): ue_id.REQUEST,
    ("3gpp-ueid", "get-msisdn"): ue_id.REQUEST,
    ("3gpp-ueid", "verify-msisdn"): ue_id.VERIFICATION,
}


def model_of(operation: Operation) -> Object | None:
    return _BY_RESOURCE.get((operation.api.name, operation.name.partition(".")[0]))


def check_body(operation: Operation, params: Mapping[str, str], document: Any, *, lenient: bool) -> Report:
    """Mends deviations in place. An operation without a model gets an empty report."""
    report = Report(lenient)
    model = model_of(operation)
    if model is None or not operation.media_types:
        return report
    if JSON_PATCH in operation.media_types:
        _check_json_patch(model, document, report)
    elif type(document) is dict:
        report.merging = operation.method == "PATCH"
        model.check(document, report)
        if "appId" in params and document.get("externalAppId", params["appId"]) != params["appId"]:
            report.fault("must equal the application's id in the path", "externalAppId")
    return report


def _check_json_patch(model: Object, patch: Any, report: Report) -> None:
    for index, step in enumerate(patch if type(patch) is list else ()):
        if step_faults(step, ""):
            continue  # inspection reports these, for every API
        report.path = [index]
        try:
            parent, name, shape = _follow(model, step["path"])
            if step["op"] in ("move", "copy"):
                source_parent, source_name, source = _follow(model, step["from"])
                if shape is not None and source is not shape:
                    raise ValueError("does not hold the same type as the member in `from`")
                parent, name = source_parent, source_name
            if step["op"] in ("remove", "move") and isinstance(parent, Object) and name in parent.required:
                raise ValueError("would remove a required member")
        except ValueError as error:
            report.fault(str(error), "path")
            continue
        if shape is not None and step["op"] in ("add", "replace"):
            shape.check_at(step, "value", report)


def _follow(model: Object, pointer: str) -> tuple[Shape | None, str, Shape | None]:
    """The shape that holds a member, the member's name, and its own shape."""
    parent: Shape | None = None
    shape: Shape | None = model
    name = ""
    for name in tokens(pointer):
        try:
            parent, shape = shape, shape.inner(name) if shape else None
        except ValueError as error:
            raise ValueError(f"leads into a value that {error}") from None
    if type(shape) is Reported:
        raise ValueError("names a member that only the network writes")
    return parent, name, shape
