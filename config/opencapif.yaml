# A gateway that is a provider at ETSI OpenCAPIF. docs/opencapif.md is the guide.
listen: {host: 0.0.0.0, port: 8443}
api_root: https://nef.operator.example:8443   # published to the core, where AFs discover it
tls: {cert: server.crt, key: server.key}      # your own: the core's certificates name no host
admin: {host: 127.0.0.1, port: 9464}
# The core posts its events here. Without it, a revocation waits for the next poll.
internal: {host: 10.100.0.10, port: 8081}

capif:
  url: https://capifcore:443                  # the host must be the one in the core's certificate
  register_url: https://register:8084
  ca: capif-ca.crt                            # from the core's administrator
  username: nef-operator
  password: {env: CAPIF_PASSWORD}             # used only to register
  # onboarding_token: {file: onboarding.jwt}  # in place of register_url, username and password

  security_methods: [OAUTH, PKI]              # PSK needs Python 3.13
  # tokens: {public_key: capif-signing.pem}   # if a proxy ends TLS in front of the core

  poll_interval: 30                           # a revocation without an event takes at most this long
  max_stale: 3600                             # how long known invokers are served while the core is down
  enforce_total_invocations: false            # a stock OpenCAPIF allows 5 calls in all

# OpenCAPIF lets any onboarded invoker give itself any published API. Who may do what is decided here.
policy: policy.yaml
identities: {type: file, subscribers: subscribers.csv, groups: groups.csv}

backends:
  nef: {type: http, url: "http://10.100.0.20:9000"}
apis:                                         # what is served is what is published
  3gpp-traffic-influence: nef
  3gpp-as-session-with-qos: nef
