"""Rewrite the generated parts of docs/reference/: `python -m tests.docs.reference`."""

import re

from nefgate.gateway.backends.core.settings import CoreOptions
from nefgate.gateway.backends.http import HttpOptions
from nefgate.gateway.catalogue.format import CatalogueFile
from nefgate.gateway.identities.file import FileOptions
from nefgate.gateway.identities.udm import UdmOptions
from nefgate.gateway.outbound import Transport
from nefgate.gateway.policy_tools.cases import Case, CaseFile
from nefgate.gateway.policy_tools.question import Circumstances
from nefgate.gateway.settings import Settings
from nefgate.policies import schema
from nefgate.policies.conditions import CONDITIONS
from nefgate.policies.limits.model import Limit
from tests.docs import bounds, commands, core_members, keys, metrics
from tests.docs.keys import Part
from tests.docs.markdown import REFERENCE, table

COMMAND = "python -m tests.docs.reference"
START, END = f"<!-- Written by `{COMMAND}`: change the code, then run it. -->", "<!-- End. -->"


def config():
    return keys.describe(
        Part(
            "Top level",
            Settings,
            "`nefgate.yaml` needs `aef_id` and `issuers`, or `capif`, or `tls.client_ca`.",
        ),
        Part("The http backend", HttpOptions, "An entry of `backends` with `type: http`."),
        Part(
            "The core backend",
            CoreOptions,
            "An entry of `backends` with `type: core`. See [the core backend](../core-backend.md).",
        ),
        Part("The file resolver", FileOptions, "An entry of `identities` with `type: file`."),
        Part("The udm resolver", UdmOptions, "An entry of `identities` with `type: udm`."),
        Part("Outbound connections", Transport, "For each section that links here."),
        Part(
            "Catalogue files",
            CatalogueFile,
            "A file listed under `catalogue`. See [adding an API](apis.md#adding-an-api).",
        ),
    )


def conditions():
    rows = [
        [
            f"`{row.key}`",
            row.about[0].upper() + row.about[1:],
            f"`{row.refusal.cause}`" if row.in_af else "",
            "yes" if row.in_deny_rule else "",
            "yes" if row.can_shadow else "",
        ]
        for row in CONDITIONS.values()
    ]
    header = ["Key", "Looks at", "Cause when an AF's key refuses", "In a deny rule", "In an AF's `shadow`"]
    text = (
        "The keys that can refuse a request. A deny rule refuses with `DENIED_BY_RULE`. If `allow` grants "
        "the API but not the method, the cause is `METHOD_NOT_ALLOWED_BY_POLICY`."
    )
    return f"## Conditions\n\n{text}\n\n{table(header, rows)}"


def policy():
    sections = keys.describe(
        Part("Top level", schema.PolicyFile),
        Part("AF", schema.AfEntry, "An entry of `afs`."),
        Part("Profile", schema.Profile, "An entry of `profiles`."),
        Part("Allow rule", schema.AllowRule),
        Part("Deny rule", schema.DenyRule),
        Part("Limit", Limit),
        Part("Service", schema.AfService, "What an `afServiceId` stands for."),
        Part("Policy tests", CaseFile, "A file of cases for `nefgate policy test`."),
        Part("Case", Case, level=3),
        Part("Circumstances", Circumstances, level=3),
    )
    return f"{conditions()}\n\n{sections}"


PAGES = {
    "config.md": config,
    "policy.md": policy,
    "metrics.md": metrics.describe,
    "core-members.md": core_members.describe,
    "commands.md": commands.describe,
    "bounds.md": bounds.describe,
}


def rewritten(name):
    """The page as it should be. What stands outside the two marks is written by hand."""
    before, _, after = re.split(f"{re.escape(START)}|{END}", (REFERENCE / name).read_text(encoding="utf-8"))
    return f"{before}{START}\n\n{PAGES[name]()}\n\n{END}{after}"


if __name__ == "__main__":
    for name in PAGES:
        (REFERENCE / name).write_text(rewritten(name), encoding="utf-8")
