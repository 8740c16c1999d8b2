"""A simulator of a 5G core (NRF, UDM, UDR, BSF, PCF, SMF) for the demo and tests. It carries no traffic."""
