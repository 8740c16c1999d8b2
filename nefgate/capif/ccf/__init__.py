"""The embedded CAPIF core function (TS 29.222). `routes.py` lists what it serves, and to whom."""
