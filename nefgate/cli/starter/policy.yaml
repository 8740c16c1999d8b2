# Who may do what. Whatever is not granted here is refused.
# Ask why a request passes or fails with: nefgate policy explain

profiles:
  trial:
    allow: [{apis: [3gpp-traffic-influence], methods: [GET]}]
    limits: [{rate: 5/second}]

# Any other invoker that has onboarded, acting as the AF of its own id. Remove this to refuse them.
default_profile: trial

afs:
  video-co: # the afId or scsAsId in URIs
    invokers: [INV42] # replace with the id that the AF got when it onboarded
    allow: [{apis: [3gpp-traffic-influence, 3gpp-as-session-with-qos]}]
    ues: ["msisdn-1555555*", "extid-*@video.example", "extgroupid-fleet@video.example", "10.70.0.0/16"]
    callbacks: ["https://*.video.example/"]
    limits:
      - {rate: 100/second}
      - {subscriptions: 100} # without this, one AF could fill the core
