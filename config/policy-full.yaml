# A policy that uses every key. policy-tests.yaml holds its tests.

# Deny rules win over every grant. These apply to every AF. An AF that meets one reads its name.
deny:
  - name: protected-range
    apis: [3gpp-monitoring-event]
    ues: [msisdn-491709*]
  - name: operator-networks
    dnns: [ims, sos]

profiles:
  partner:
    allow:
      - apis: [3gpp-traffic-influence, 3gpp-as-session-with-qos]
    dnns: [internet, edge]
    slices: [1, 1-0a0b0c]               # SST, or SST-SD
    limits: [{rate: 50/second}]

afs:
  video-co:
    invokers: [INV42, INV43]
    profile: partner                    # each key below replaces the profile's; deny rules add up
    ues: [msisdn-4917*, extid-*@video.example, extgroupid-fleet@video.example, 10.70.0.0/16]
    qos_references: [video-hd, video-sd]  # with `ues`, also ues_from: ues.csv, for a long list in a file
    services:                           # the AF sends the afServiceId; the gateway fills in the rest
      live-video: {dnn: edge, slice: 1-0a0b0c}
    callbacks: ["https://*.video.example/"]
    deny:
      - name: no-hd-at-peak
        qos_references: [video-hd]
        time_windows: [19:00-22:00 Europe/Berlin]
        shadow: true                    # counted, not enforced

  fleet-co:
    invokers: [INV77]
    allow:
      - apis: [3gpp-monitoring-event]
      - {apis: [3gpp-device-triggering], shadow: true}   # counts the demand, grants nothing
    ues: [msisdn-49170*, extid-*@fleet.example]
    monitoring_types: [LOCATION_REPORTING, UE_REACHABILITY]
    pseudonyms: true                    # replies name UEs by an id that only this AF can use
    sources: [198.51.100.0/24]
    security_methods: [OAUTH]
    certificate_bound: true             # a stolen token is useless without the AF's private key
    callbacks: ["https://hooks.fleet.example/nef/"]
    callback_networks: [10.200.0.0/24]  # that name resolves to a private link
    destinations:                       # for APIs in which the network calls the AF
      3gpp-mo-lcs-notify: https://hooks.fleet.example/nef/location
    limits:
      - {rate: 20/second}
      - {rate: 1/minute, per: ue, methods: [POST]}

  stadium:
    invokers: [INV90]
    profile: partner
    any_ue: true                        # whoever is on its own DNN
    may_learn: [public_address]         # operations that reveal identifiers; `allow` never includes them
    dnns: [stadium]
    time_windows: ["Fri-Sun 12:00-02:00 Europe/Berlin"]
    sources: [203.0.113.0/28]
    shadow: [sources]                   # see what this key would refuse before enforcing it
    expires: 2036-07-01

  late-payer:
    invokers: [INV13]
    profile: partner
    suspended: true

# YAML's end marker. While the policy in force has it, a file without it counts as half-written.
...
