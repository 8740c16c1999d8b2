"""The fixed limits that users can meet, with their values read from the source."""

from importlib import import_module

from tests.docs.markdown import table

CORE = "gateway.backends.core"
BOUNDS = {
    "Requests": {
        "gateway.catalogue.members.MAX_NAMED": "UEs, addresses and other identifiers in one request",
        "gateway.stages.limit.MAX_UES": "UEs in one request under a `per: ue` limit",
        "gateway.inspection.examine.MAX_CALLBACKS": "Callbacks in one request",
        "gateway.inspection.examine.MAX_PATCH_OPERATIONS": "Operations in a JSON Patch",
        "gateway.server.protocols.MAX_PIPELINED": "HTTP/1.1 requests that wait behind one on its connection",
        "gateway.resources.lists.MAX_READS": "Resources read one by one for a list whose items name no owner",
        "common.problems.MAX_INVALID_PARAMS": "Entries of `invalidParams` in an error",
        "common.problems.MAX_ALLOWED": "Values under `allowed` in a 403",
    },
    "Tokens": {
        "capif.tokens.MAX_TOKEN_LENGTH": "Characters in a token",
        "gateway.credentials.cache.CAPACITY": "Verified tokens that a worker remembers",
        "gateway.credentials.introspection.AT_ONCE": "Tokens that a worker asks an issuer about at one time",
        "gateway.credentials.issuers.FETCH_TIMEOUT": "Seconds for an issuer to answer",
    },
    "Policy and identifiers": {
        "files.sheets.lists.MAX_PATTERNS": "Patterns and addresses in a `ues_from` file",
        "files.sheets.loading.SMALL_BYTES": "Bytes of a table that a worker indexes without a child process",
        "gateway.identities.deny_names.MAX_LOOKED_UP": "Names in a deny rule whose SUPIs are looked up",
        "gateway.policy_tools.hashes._LARGEST_RANGE": "Addresses in a range that `policy diff` can replay",
    },
    "Notifications": {
        "gateway.notifications.sender.MAX_REDIRECTS": "Redirects that one delivery follows",
        "gateway.notifications.results.MAX_ANSWER_BYTES": "Bytes in an AF's answer to a notification",
        "gateway.notifications.sockets.MAX_SOCKETS": "WebSockets in a worker",
        "gateway.notifications.sockets.MAX_SOCKETS_PER_AF": "Of those, for one AF",
        "gateway.notifications.dispatcher.MAX_LANES": "Subscriptions that a worker delivers to at one time",
        "gateway.notifications.dispatcher.MAX_LANES_PER_AF": "Of those, for one AF",
        "gateway.notifications.signing.MAX_RETIRING": "Old webhook secrets of an AF that still sign",
    },
    "CAPIF": {
        "gateway.aef.poller.CONTEXTS_PER_POLL": "Security contexts that one poll reads",
        "gateway.aef.invocation_log.CAPACITY": "Invocation log entries that wait in a worker",
        "gateway.aef.invocation_log.BATCH": "Entries in one call to the CAPIF core",
        "gateway.aef.invocation_log.CALLS_WHEN_BEHIND": "Such calls that a worker makes in one round",
        "capif.ccf.credentials.TOKEN_SECONDS": "Seconds that the embedded core's onboarding token lasts",
        "capif.ccf.events.SUBSCRIPTIONS_PER_PARTY": "Event subscriptions of one party at the embedded core",
        "capif.ccf.outbox.MESSAGES_PER_SUBSCRIPTION": "Events that wait for one; the oldest is then dropped",
        "capif.ccf.logs.ENTRIES_PER_ANSWER": "Entries, the newest, in the answer to an audit query",
    },
    "The core backend": {
        f"{CORE}.operations.MAX_LISTED": "Resources in a list",
        f"{CORE}.procedures.traffic_sets.MAX_SETS": "Entries of `trafficDataSets`",
        f"{CORE}.procedures.areas.MAX_PLACES": "Shapes and civic addresses in a request",
        f"{CORE}.procedures.pfd.MAX_APPLICATIONS": "Applications in a PFD transaction",
        f"{CORE}.procedures.consent.MAX_GROUP": "Members of a group whose consent is checked",
        f"{CORE}.procedures.udm_data.MAX_MEMBERS": "Members of a group that is provisioned at the UDM",
        f"{CORE}.procedures.udr_data.MAX_REMOVED": "Resources that one removal by criteria takes",
        f"{CORE}.apis.racs.MAX_CONFIGURATIONS": "RACS ids in a provisioning",
        f"{CORE}.apis.time_sync_instances.MAX_INSTANCES": "(g)PTP configurations of a subscription",
        f"{CORE}.smf_services.subscriptions.MAX_SUBSCRIPTIONS": "Subscriptions of SMFs to one service",
        f"{CORE}.southbound.service.MAX_ASKED": "UDMs that are asked in turn for one subscriber",
        f"{CORE}.southbound.link.MAX_WAIT_SECONDS": "Seconds for which a `Retry-After` is obeyed",
        f"{CORE}.southbound.redirects.MAX_REDIRECTS": "Redirects that one call follows",
        f"{CORE}.prober.BATCH": "Sessions at a PCF that a worker checks in one second",
    },
    "Storage and logs": {
        "gateway.state.engines.POOL_SIZE": "Connections of a worker to PostgreSQL",
        "common.logs.MAX_WAITING_LINES": "Lines that wait for a stalled log; more are dropped and counted",
    },
}


def _value(name):
    module, _, constant = name.rpartition(".")
    return f"{getattr(import_module(f'nefgate.{module}'), constant):,.10g}"


def describe():
    return "\n\n".join(
        f"## {title}\n\n{table(['Bound', 'At most'], [[text, _value(name)] for name, text in rows.items()])}"
        for title, rows in BOUNDS.items()
    )
