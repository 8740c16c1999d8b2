"""An AF's side of CAPIF, for any CAPIF core: onboard, discover, get a token, call, offboard."""
