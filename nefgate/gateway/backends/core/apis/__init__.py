"""One file for each API that `procedures/mapped.py` carries out. `served.py` lists them."""
