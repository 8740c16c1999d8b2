# A gateway with no NEF behind it: it carries out the APIs against the 5G core itself.
# docs/core-backend.md is the guide, and says what each dialect can serve.
listen: {host: 0.0.0.0, port: 8443}
api_root: https://nef.operator.example:8443
tls: {cert: server.crt, key: server.key}
admin: {host: 127.0.0.1, port: 9464}
# The PCF, SMF and UDM send their callbacks here. Only the core's network may reach it.
internal: {host: 10.100.0.10, port: 8081}
aef_id: aef-1
issuers:
  - public_key: issuer.pem
policy: policy.yaml

# Asked before the UDM. free5GC needs it for UE ids, and for deny rules with patterns.
identities: {type: file, subscribers: subscribers.csv, groups: groups.csv}

backends:
  core:
    type: core
    dialect: 3gpp # or free5gc, open5gs
    plmns: ["001-01"] # the home networks that a `plmnId` may name

    # We register here, and discover each function that has no `url`.
    nrf:
      url: http://nrf.core.example:8000
      tokens: false # true where the NRF hands out OAuth 2.0 tokens

    # Each function has its own transport. Cleartext is HTTP/2 with prior knowledge unless you say otherwise.
    udr: {url: "http://udr.core.example:8000", protocol: http1, timeout: 3}
    # udm: {url: "https://udm.core.example", ca: core-ca.crt, cert: nef.crt, key: nef.key}
    # pcf: {url: "http://pcf.core.example:8000"}   # one PCF for all, in place of the one the BSF names

    # gmlc: {client_type: VALUE_ADDED_SERVICES}    # turns on location that is finer than a cell
    # user_consent: [video-co]                     # these AFs locate a UE only while its user consents

    # For traffic influence by GPSI, group or any UE that names no DNN or slice.
    default_dnn: internet
    default_slice: {sst: 1, sd: "010203"}

    # What an AF may give as qosReference. A PCF that knows references gets `reference`;
    # one that does not derives the 5QI from `media_type`.
    qos_profiles:
      video-hd: {reference: qos-7, media_type: VIDEO, max_downlink: 20 Mbps, max_uplink: 2 Mbps}
      voice: {reference: qos-1, media_type: AUDIO, min_downlink: 64 Kbps, min_uplink: 64 Kbps}

    # The map for validGeoZoneIds (by name) and geoAreas (by circle or civic address).
    areas:
      berlin:
        tracking_areas: [{mcc: "001", mnc: "01", tac: "000001"}]
        circle: {lat: 52.52, lon: 13.40, radius: 15000}
        civic: {country: DE, A3: Berlin}

    # Where address pools overlap, the same address is another subscriber in each domain.
    # A session that has a domain is out of reach of every AF not listed for it.
    ip_domains:
      campus-a: [video-co]

apis: {"*": core} # every API that this core can serve
