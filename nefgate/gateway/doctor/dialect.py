"""Which core the answers seem to come from."""

from collections.abc import Sequence

from nefgate.common.messages import Reply
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.backends.core.southbound.errors import cause_of
from nefgate.gateway.backends.core.values import an_object, objects


def judge_dialect(subject: str, section: str, configured: str, replies: Sequence[Reply]) -> Finding:
    if all(reply.status in (401, 403) and not _sign(reply) for reply in replies):
        return Finding(
            subject, True, f"{configured} is configured; no function answered or let us in, so it is untested"
        )
    simulated = any("simulator" in reply.headers.get("server", "") for reply in replies)
    core = "the simulated core" if simulated else "the core"
    if not (signs := [sign for reply in replies if (sign := _sign(reply))]):
        if configured == "3gpp":
            return Finding(subject, True, f"{core} seems to be 3gpp: nothing points to Open5GS or free5GC")
        return Finding(subject, True, f"{configured} is configured, but {core} showed no sign of it")
    seeming, evidence = signs[0]
    text = f"{core} seems to be {seeming}: {evidence}"
    if seeming == configured:
        return Finding(subject, True, text)
    return Finding(
        subject, False, f"{configured} is configured, but {text}", f"set `{section}.dialect: {seeming}`"
    )


def _sign(reply: Reply) -> tuple[str, str] | None:
    if reply.headers.get("server", "").startswith("Open5GS"):
        return "open5gs", "its `server` header says so"
    profiles = objects(an_object(reply.document).get("nfInstances"))
    if any("oauth2" in an_object(profile.get("customInfo")) for profile in profiles):
        return "free5gc", "its profiles have `customInfo.oauth2`"
    prefixes = (str(entry.get("apiPrefix")) for each in profiles for entry in objects(each.get("nfServices")))
    if any(prefix.startswith(("http://", "https://")) for prefix in prefixes):
        return "free5gc", "its profiles have a whole URL as `apiPrefix`"
    is_mislabelled = reply.headers.get("content-type", "").startswith("application/json")
    if is_mislabelled and cause_of(reply.document) in (
        "DATA_NOT_FOUND",
        "APPLICATION_SESSION_CONTEXT_NOT_FOUND",
    ):
        return "free5gc", "it labels its errors application/json"
    return None
