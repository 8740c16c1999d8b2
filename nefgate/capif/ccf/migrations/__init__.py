"""Alembic migrations of the core's database."""
