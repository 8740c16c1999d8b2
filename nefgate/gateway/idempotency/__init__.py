"""`Idempotency-Key` on POST (draft-ietf-httpapi-idempotency-key-header).

A request *claims* its key before the backend hears of it. A later request with that key is a *repeat*: it
takes every stage again, with the first request's stored reply in place of the backend's.
"""
