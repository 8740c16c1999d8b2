# nefgate's configuration. Relative paths start at this file. After a change: nefgate check

# AFs connect here, over TLS. Use host 0.0.0.0 to accept them from other machines.
listen: {host: 127.0.0.1, port: $port, workers: 1}

# Every URL that the gateway hands out starts here.
api_root: "https://$host:$port"

# Issued by the local CA in capif-core/. Renew it, or change its names, with: nefgate capif certificate
# Or replace both files: they reload by themselves. If their CA is then not a public one, add
# `peer_ca: FILE` under `capif.embedded`, since the core calls this port to announce revocations.
tls: {cert: server.crt, key: server.key}

# /metrics, /healthz, /readyz and the console.
admin: {host: 127.0.0.1, port: 9464}

# Backends send their notifications here. Keep it inside the operator's network.
internal: {host: 127.0.0.1, port: 8081}

# A CAPIF core inside the gateway onboards AFs and issues their tokens.
# Let an AF in with: nefgate capif credentials issue NAME
capif:
  embedded: {host: 127.0.0.1, port: 8444, url: "https://$host:8444", directory: capif-core}
# Without CAPIF, name your own token issuer in place of that section:
#   aef_id: aef-1
#   issuers: [{jwks_url: "https://auth.example/jwks.json"}]

# Who may do what. Reloads when it changes.
policy: policy.yaml

# Which subscriber each external identifier stands for. Reloads when it changes.
# `partial` leaves it to your NEF to know those that the files lack. Remove it once they list everyone.
identities: {type: file, subscribers: subscribers.csv, groups: groups.csv, partial: true}

# Where checked requests go. `identifiers: internal` adds SUPIs, for the operator's own services.
backends:
  nef: {type: http, url: "$backend", identifiers: external}

# API name to backend. `nefgate apis` lists the names.
apis: {"*": nef}

# One line for each decision, with subscribers only as keyed hashes.
audit: {file: audit.jsonl}
