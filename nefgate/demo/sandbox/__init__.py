"""Simulators that stand in for a network in the demo. Nothing here talks to a real one."""
