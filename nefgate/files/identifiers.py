"""The parts of subscriber and group identifiers, as patterns (TS 29.571 5.3.2)."""

import re

# The repeats are bounded and possessive, so that text from an AF cannot make a match slow.
USER = r"[\w.+!#$&'*/=^`{|}~%-]{1,128}+"
REALM = r"@[a-z0-9_-]{1,63}+(?:\.[a-z0-9_-]{1,63}+){0,16}"
GROUP_ID = r"[0-9a-f]{8}-\d{3}-\d{2,3}-[0-9a-f]{2,20}"
FLAGS = re.ASCII | re.IGNORECASE
