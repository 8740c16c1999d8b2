"""An `afServiceId` stands for a DNN and a slice, which the AF need not know (TS 33.501 5.9.2.3)."""

from typing import Any

from nefgate.policies.model import Af
from nefgate.policies.request import Kind, Named
from nefgate.policies.subject import TOP_LEVEL


def apply_mapping(af: Af, named: list[Named]) -> None:
    """Write the DNN and slice beside each `afServiceId`. Policy has refused any that disagree."""
    for member in named:
        if member.kind is not Kind.AF_SERVICE_ID or member.site.place != "body":
            continue
        if service := af.services.get(member.value):
            if service.dnn:
                member.site.add_beside("dnn", service.dnn)
            if service.snssai:
                member.site.add_beside("snssai", service.snssai)


def mapped(af: Af, named: list[Named]) -> list[Named]:
    """The DNN and slice that a resource gets from its `afServiceId`. It keeps them if the policy changes."""
    if not af.services:
        return []
    return [
        Named(kind, value, TOP_LEVEL[kind])
        for member in named
        if member.pointer == TOP_LEVEL[Kind.AF_SERVICE_ID] and (service := af.services.get(member.value))
        for kind, value in ((Kind.DNN, service.dnn), (Kind.SLICE, service.slice))
        if value
    ]


def hide_mapping(af: Af, document: Any) -> None:
    """Take them out of a resource, or a list of resources, on its way back."""
    if not af.services:
        return
    for resource in document if isinstance(document, list) else [document]:
        name = resource.get("afServiceId") if isinstance(resource, dict) else None
        if isinstance(name, str) and (service := af.services.get(name)):
            if service.dnn:
                resource.pop("dnn", None)
            if service.snssai:
                resource.pop("snssai", None)
