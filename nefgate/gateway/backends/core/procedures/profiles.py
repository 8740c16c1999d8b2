"""The operator's QoS profiles, by the references that AFs use."""

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.settings import CoreOptions, QosProfile
from nefgate.gateway.backends.core.values import Json, pointer


def profile_of(options: CoreOptions, name: str, where: str) -> QosProfile:
    if not options.qos_profiles:
        return QosProfile.model_construct(reference=name)
    if name not in options.qos_profiles:
        raise Problem(
            403,
            "QOS_REFERENCE_UNKNOWN",
            "The network has no such QoS profile. Use a reference that the operator gave you.",
            invalid=[(where, "is not one of the operator's profiles")],
        )
    return options.qos_profiles[name]


def reference_of(options: CoreOptions, name: str, where: str) -> str:
    """For a member in which the core takes a reference, and no media type."""
    if not (reference := profile_of(options, name, where).reference):
        raise unsupported([where], "is a profile that cannot be used here")
    return reference


def alternatives_in(options: CoreOptions, document: Json, member: str) -> list[str]:
    names = enumerate(document.get(member, ()))
    return [reference_of(options, name, pointer(member, index)) for index, name in names]
