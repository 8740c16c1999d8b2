"""What the gateway, the CAPIF code and the command line all use."""
