# Who may do what. docs/security-teams.md explains the keys, and policy-full.yaml shows them all.
# Whatever is not granted here is refused. A running gateway picks up a change within seconds.

profiles:
  trial:
    allow: [{apis: [3gpp-traffic-influence], methods: [GET]}]
    limits: [{rate: 5/second}]

# Any other authenticated invoker, as the AF of its own id. Without this key it is refused.
default_profile: trial

afs:
  video-co:                   # the afId or scsAsId in URIs
    invokers: [INV42]         # the token's client_id, else sub, else iss; or the certificate's CN
    allow:
      - apis: [3gpp-traffic-influence, 3gpp-as-session-with-qos]   # no `methods`: all
    ues:                      # absent: none
      - msisdn-4917*
      - extid-*@video.example
      - extgroupid-fleet@video.example
      - 10.70.0.0/16
    callbacks: ["https://*.video.example/"]   # absent: https to any public address
    limits:
      - {rate: 100/second}
      - {rate: 1000/day, apis: [3gpp-as-session-with-qos], methods: [POST]}
      - {subscriptions: 1000} # without this, one AF could fill the core
