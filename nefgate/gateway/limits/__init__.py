"""Rates, quotas and capacity: the counters behind the limit stage."""
