"""OpenAPI 3.0 documents of the APIs that this gateway serves.

The paths always come from the catalogue. The schemas come from the operator's `specs:` where it has the
operation (`from_specs`), and otherwise from our models and examples (`from_models`).
"""
