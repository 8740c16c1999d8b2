"""What an operation can tell an AF that no grant of an API includes. The AF needs it in `may_learn`."""

from typing import Literal

Disclosure = Literal["msisdn", "msisdn_match", "ims_identities", "public_address", "aiot_devices"]

DISCLOSURES = {
    "msisdn": "the phone number behind a UE's address",
    "msisdn_match": "whether a phone number belongs to a UE's address",
    "ims_identities": "the phone numbers and SIP identities in IMS sessions",
    "public_address": "a UE's public address and port behind a NAT",
    "aiot_devices": "the identifiers and data of Ambient IoT devices",
}
REAL_NAMES = frozenset({"msisdn", "msisdn_match", "ims_identities"})
"""These would undo pseudonyms, so an AF with `pseudonyms` never has them."""
