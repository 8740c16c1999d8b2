"""Alembic migrations of the CAPIF core's database."""
