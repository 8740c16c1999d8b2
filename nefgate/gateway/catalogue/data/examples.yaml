# A request body for each API, for `nefgate af example` and the OpenAPI documents. The demo accepts each one.
# By API, then by the name of a POST operation, as `nefgate apis NAME` lists it. The first is the default.
# examples.py lists the placeholders.

3gpp-5glan-pp:
  subscriptions.create:
    5gLanParams:
      exterGroupId: "lan-{unique}-{groupId}"
      gpsis: {"{gpsi}": "{gpsi}"}
      dnn: internet
      snssai: &slice {sst: 1, sd: 0a0b0c}
      sessionType: IPV4
      appDesps:
        video: {osId: 7b1f6c2e-3d4a-4b5c-8d6e-9f0a1b2c3d4e, appIds: {video: video}}
    suppFeat: "0"

3gpp-acs-pp:
  subscriptions.create:
    gpsi: "{gpsi}"
    acsInfo: {acsUrl: "{callback}"}
    suppFeat: "0"

3gpp-akma:
  retrieve: {afId: "{afId}", aKId: key-1@demo.example}

3gpp-am-influence:
  subscriptions.create:
    afTransId: example
    gpsi: "{gpsi}"
    dnnSnssaiInfos: [{dnn: internet, snssai: *slice}]
    highThruInd: true

3gpp-am-policyauthorization:
  app-am-contexts.create: {gpsi: "{gpsi}", highThruInd: true}

3gpp-analyticsexposure:
  subscriptions.create:
    analyEventsSubs: [{analyEvent: UE_MOBILITY, tgtUe: {gpsi: "{gpsi}"}}]
    notifUri: "{callback}"
    notifId: example

3gpp-applying-bdt-policy:
  subscriptions.create: {bdtRefId: "{reference}", gpsi: "{gpsi}", suppFeat: "0"}

3gpp-as-session-with-qos:
  subscriptions.create:
    ueIpv4Addr: "{ipv4}"
    qosReference: gold
    flowInfo: [{flowId: 1, flowDescriptions: ["permit out 17 from 198.51.100.7 to {ipv4}"]}]
    notificationDestination: "{callback}"

3gpp-asti:
  configurations.create:
    gpsis: ["{gpsi}"]
    asTimeDisParam: {asTimeDisEnabled: true}

3gpp-bdt:
  subscriptions.create:
    volumePerUE: {totalVolume: 50000000}
    numberOfUEs: 5
    desiredTimeWindow: &window {startTime: "{soon}", stopTime: "{later}"}

3gpp-chargeable-party:
  transactions.create:
    ipv4Addr: "{ipv4}"
    exterAppId: video
    sponsorInformation: {sponsorId: acme, aspId: video}
    sponsoringEnabled: true
    notificationDestination: "{callback}"

3gpp-cp-parameter-provisioning:
  subscriptions.create:
    msisdn: "{msisdn}"
    cpParameterSets:
      hourly: {setId: hourly, periodicTime: 3600, communicationDurationTime: 30}

3gpp-data-reporting:
  sessions.create:
    externalApplicationId: video
    supportedDomains: [SERVICE_EXPERIENCE]
    reportingConditions: [{dataDomain: SERVICE_EXPERIENCE, conditions: [{type: INTERVAL, period: 60}]}]

3gpp-data-reporting-provisioning:
  sessions.create:
    provisioningSessionId: example
    aspId: acme
    externalApplicationId: video
    eventId: SVC_EXPERIENCE
    dataReportingConfigurationIds: []

3gpp-device-triggering:
  transactions.create:
    msisdn: "{msisdn}"
    validityPeriod: 600
    priority: NO_PRIORITY
    applicationPortId: 9200
    triggerPayload: d2FrZSB1cA==
    notificationDestination: "{callback}"

3gpp-dnai-mapping:
  subscriptions.create:
    easIpAddrs: [{ipv4Addr: 198.51.100.7}]
    dnn: internet
    snssai: *slice
    notifUri: "{callback}"
    notifCorrId: example

3gpp-eas-deployment:
  eas-deployment-info.create:
    appId: video
    dnn: internet
    snssai: *slice
    fqdnPatternList: [{regex: 'video\.example'}]

3gpp-ecr-control:
  query: {supportedFeatures: "0", msisdn: "{msisdn}"}

3gpp-ecs-address:
  ecs-address-info.create:
    ecsServerAddr: &ecs {ecsFqdnList: [ecs.video.example]}
    tgtUe: {exterGroupId: "{groupId}"}

3gpp-ecs-address-provision:
  configurations.create:
    ecsServerAddr: *ecs
    tgtUe: {gpsi: "{gpsi}"}
    suppFeat: "0"

3gpp-group-message-delivery-mb2:
  tmgi-allocation.create: {externalGroupId: "{groupId}"}
  delivery-via-mbms.create:
    externalGroupId: "{groupId}"
    groupMessagePayload: aGVsbG8=
    notificationDestination: "{callback}"

3gpp-group-message-delivery-xmb:
  services.create: {externalGroupId: "{groupId}"}
  delivery-via-mbms.create: {groupMessagePayload: aGVsbG8=, notificationDestination: "{callback}"}

3gpp-grp-pp:
  pp.create:
    afId: "{afId}"
    dnnSnssaiGrpData:
      extGroupId: "{groupId}"
      dnn: internet
      snssai: *slice
      defQos: {5qi: 9, arp: {priorityLevel: 8, preemptCap: NOT_PREEMPT, preemptVuln: PREEMPTABLE}}

3gpp-iptvconfiguration:
  configurations.create:
    gpsi: "{gpsi}"
    afAppId: video
    dnn: internet
    snssai: *slice
    multiAccCtrls:
      news: {multicastV4Addr: 233.252.0.1, accStatus: FULLY_ALLOWED}
    suppFeat: "0"

3gpp-lpi-pp:
  provisionedLpis.create:
    gpsi: "{gpsi}"
    lpi: {locationPrivacyInd: LOCATION_ALLOWED}
    suppFeat: "0"

3gpp-mbs-group-msg:
  deliveries.create:
    afId: "{afId}"
    externalGroupId: "{groupId}"
    groupMsgDelPayload: aGVsbG8=
    mbsServArea: {taiList: [{plmnId: {mcc: "001", mnc: "01"}, tac: "000001"}]}
    startTime: "{soon}"
    stopTime: "{later}"
    notifUri: "{callback}"

3gpp-mbs-session:
  mbs-sessions.create:
    afId: "{afId}"
    mbsSession: {serviceType: BROADCAST, tmgiAllocReq: true, dnn: internet, snssai: *slice}

3gpp-mbs-tmgi:
  allocate: {afId: "{afId}", tmgiParams: {tmgiNumber: 1}}

3gpp-mbs-ud-ingest:
  sessions.create:
    mbsUserServId: "{reference}"
    mbsDisSessInfos:
      main: {distrMethod: PACKET, maxContBitRate: 5 Mbps}

3gpp-mbs-us:
  mbs-user-services.create:
    extServiceIds: ["urn:example:news"]
    servType: BROADCAST
    servClass: urn:example:television
    servAnnModes: [PASSED_BACK]
    servNameDescs: [{language: en, servName: News}]

3gpp-monitoring-event:
  subscriptions.create:
    msisdn: "{msisdn}"
    monitoringType: LOCATION_REPORTING
    maximumNumberOfReports: 10
    notificationDestination: "{callback}"

3gpp-ms-event-exposure:
  subscriptions.create:
    eventsSubs: [{event: MS_QOE_METRICS, eventFilter: {gpsis: ["{gpsi}"]}}]
    eventsRepInfo: {notifMethod: ON_EVENT_DETECTION}
    notifUri: "{callback}"
    notifId: example

3gpp-musa:
  subscriptions.create:
    tgtUes: ["{gpsi}"]
    dnnFilters: [{dnn: internet}]
    notifUri: "{callback}"
    notifId: example

3gpp-net-stat-report:
  subscriptions.create:
    locationArea: {trackingAreaIds: ["001010001"]}
    thresholdTypes: [HIGH]
    notificationDestination: "{callback}"

3gpp-network-parameter-configuration:
  configurations.create: {msisdn: "{msisdn}", maximumLatency: 60}

3gpp-nidd:
  configurations.create: {msisdn: "{msisdn}", notificationDestination: "{callback}"}
  downlink-data-deliveries.create: {msisdn: "{msisdn}", data: aGVsbG8=}

3gpp-pdtq-policy-negotiation:
  subscriptions.create:
    aspId: acme
    numberOfUEs: 5
    qosReference: gold
    desTimeInts: [*window]

3gpp-pfd-management:
  transactions.create:
    pfdDatas:
      "video-{unique}":
        externalAppId: "video-{unique}"
        pfds: {"1": {pfdId: "1", domainNames: [video.example]}}

3gpp-racs-pp:
  provisionings.create:
    racsConfigs:
      "1": {racsId: "1", imeiTacs: ["00100100"], racsParam5Gs: AAEC}

3gpp-service-parameter:
  subscriptions.create:
    gpsi: "{gpsi}"
    dnn: internet
    snssai: *slice
    paramOverUu: AAEC

3gpp-slice-pp:
  pp.create:
    afId: "{afId}"
    sliceUsgCtrlData:
      1-0a0b0c: {sNssai: *slice, deregInactTimer: 600}

3gpp-time-sync:
  subscriptions.create:
    gpsis: ["{gpsi}"]
    dnn: internet
    snssai: *slice
    subscribedEvents: [AVAILABILITY_FOR_TIME_SYNC_SERVICE]
    subsNotifUri: "{callback}"
    subsNotifId: example
  configurations.create:
    upNodeId: 1
    timeDom: 0
    reqPtpIns: {instanceType: BOUNDARY_CLOCK, protocol: IPV4, ptpProfile: 00-1B-19-00-01-00}
    configNotifUri: "{callback}"
    configNotifId: example

3gpp-traffic-influence:
  subscriptions.create:
    afAppId: video
    gpsi: "{gpsi}"
    dnn: internet
    snssai: *slice
    trafficRoutes: [{dnai: edge-b, routeProfId: fast}]
    subscribedEvents: [UP_PATH_CHANGE]
    dnaiChgType: LATE
    notificationDestination: "{callback}"

3gpp-ue-address:
  retrieve: {afId: "{afId}", gpsi: "{gpsi}"}

3gpp-ueid:
  retrieve: {afId: "{afId}", ueIpAddr: {ipv4Addr: "{ipv4}"}}

# The APIs that were added after March 2024. `{}` stands for a type of another specification.
# Those for IMS events, IMS sessions and VFL need `may_learn` or `any_ue` in the demo's policy.

3gpp-addr-pp:
  pp.create:
    afId: "{afId}"
    staticIpaddrParams:
      - {gpsi: "{gpsi}", dnn: internet, snssai: *slice, staticIpAddresses: [{ipv4Addr: "{ipv4}"}]}

3gpp-caginfo-pp:
  pp.create:
    afId: "{afId}"
    cagInfos: [{ueList: ["{gpsi}"], cagProvInfo: {}}]

3gpp-ims-ee:
  subscriptions.create:
    tgtUeIds: ["tel:+{msisdn}"]
    eventReqs: [{imsEventType: SUBSCRIBER_SPECIFIC, imsEventConfig: {}}]
    imsReptReq: {}
    notifUri: "{callback}"
    notifCorrelationId: example

3gpp-ims-pp:
  pp.create:
    afId: "{afId}"
    imsData: {tgtUeId: "tel:+{msisdn}"}

3gpp-ims-sm:
  ims-sessions.create: {afId: "{afId}", imsSessionInfo: {}}

3gpp-rslppi-pp:
  pp.create:
    afId: "{afId}"
    rslppiData: {gpsi: "{gpsi}", rslppi: {}}

3gpp-uav-fa:
  configurations.create: {uavId: "{gpsi}", reqPurpose: IN_FLIGHT_MONITORING, notifUri: "{callback}"}

3gpp-vfl-inference:
  subscriptions.create: {vflInferAnaSubs: [{}], notifUri: "{callback}", notifCorrId: example}

3gpp-vfl-training:
  subscriptions.create: {vflTrainSubs: [{}], extNwdafId: nwdaf-1, notifUri: "{callback}"}
