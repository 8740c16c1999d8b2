"""The register: every resource that an AF holds, with its owner and the facts that policy judged.

A subscription acts and reports long after the request that made it. So reads, updates and
notifications are judged again, by the policy and the subscribers of the day. A resource that a new
request could not create is *frozen*: it stays at the backend, and its AF can only delete or mend it.
"""
