"""The gateway as a CAPIF API provider: registration, admission, revocation and logs."""
