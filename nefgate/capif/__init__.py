"""CAPIF (TS 29.222): scope and token rules, provider and invoker clients, and the embedded CAPIF core."""
