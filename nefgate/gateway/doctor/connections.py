"""What to do about a server that gave no answer, from the reason that the client library gives."""

import re

from nefgate.gateway.aef.health import Finding

_REMEDIES = (
    ("not valid for|notvalidfor|mismatch", "use a host name that the server's certificate holds"),
    (
        "certificate.?required|unknown.?ca\\b|bad.?certificate|alert.*certificate",
        "give `{section}.cert` and `key` a valid certificate from a CA that the server trusts",
    ),
    (
        "expired|not.?yet.?valid|notvalidyet",
        "renew the server's certificate, or correct this machine's clock",
    ),
    ("certificate", "set `{section}.ca` to the CA that signed the server's certificate"),
    ("lookup|name or service|name resolution|dns error", "correct the host name, or this machine's DNS"),
    ("refused|connect call failed", "start the server, or correct its address and port in `{section}`"),
    ("timed out|in time|deadline|unreachable", "check the route and firewalls between here and the server"),
)
_OTHERWISE = "check the URL's scheme, and `{section}.protocol`: the server may speak another version of HTTP"


def unanswered(subject: str, url: str, reason: str, section: str) -> Finding:
    """`section` is where its settings are, such as `backends.core.udm`."""
    remedy = next((text for words, text in _REMEDIES if re.search(words, reason, re.I)), _OTHERWISE)
    return Finding(subject, False, f"{url} gave no answer: {reason}", remedy.format(section=section))
