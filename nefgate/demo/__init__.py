"""`nefgate demo`: a gateway, a CAPIF core and a simulated network on loopback."""
