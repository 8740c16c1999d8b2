# A gateway without CAPIF (TS 29.522 clause 6): AFs get their tokens from the operator's own issuer.
# docs/reference/config.md lists every key. Relative paths start at this file.
# Put server.crt, server.key and issuer.pem beside it, then run: nefgate check -c nefgate.yaml

# AFs connect here, over TLS. Use host 0.0.0.0 to accept them from other machines.
listen: {host: 127.0.0.1, port: 8443, workers: 1}
# Every URL that the gateway hands out starts here, never at the Host header.
api_root: https://localhost:8443
tls: {cert: server.crt, key: server.key}

# /metrics, /healthz, /readyz and the console.
admin: {host: 127.0.0.1, port: 9464}
# Backends send their notifications here. Add `tls` for HTTPS, and `url` if they use another address.
internal: {host: 127.0.0.1, port: 8081}

# A token's scope must name this id and the API, as in 3gpp#aef-1:3gpp-traffic-influence.
aef_id: aef-1
issuers:
  - public_key: issuer.pem # or jwks_url
    # issuer: https://auth.operator.example
    # audience: nef

# Who may do what, and which subscriber each external identifier stands for. These files reload by themselves.
policy: policy.yaml
identities: {type: file, subscribers: subscribers.csv, groups: groups.csv}

backends:
  nef:
    type: http
    url: http://127.0.0.1:9000
    # `internal` adds the SUPI beside each external identifier, for the operator's own services.
    # For a conforming NEF, use `external`.
    identifiers: internal

# API name to backend. An API with none is not served. `nefgate apis` lists the names.
apis: {"*": nef}

# One line for each decision, with subscribers only as keyed hashes.
audit: {file: audit.jsonl}

# Several nodes share a PostgreSQL database and Redis:
# state: {url: {env: DATABASE_URL}}
# limiter: {url: {env: REDIS_URL}}
