"""`nefgate doctor`: tries each configured peer, and changes nothing."""
