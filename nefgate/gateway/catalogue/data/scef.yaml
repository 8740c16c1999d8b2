# The APIs of TS 29.122, Releases 15 to 19. TS 29.522 reuses most of them. docs/reference/apis.md explains the format.
apis:
  3gpp-as-session-with-qos:
    title: AsSessionWithQoS
    members:
      qos_parameters: [pdb, pduSetQosDl, pduSetQosUl, maxTscBurstSizeSmall]
      map: [qosMonCapRepos]
    resources:
      /{scsAsId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [
          ueIpv4Addr, ueIpv6Addr, macAddr, gpsi, extGroupId, listUeAddrs/*/ueIpAddr,
          dnn, snssai, qosReference, multiModDatFlows/*/qosReference,
        ]

  3gpp-bdt:
    title: ResourceManagementOfBdt
    resources:
      /{scsAsId}/subscriptions/{subscriptionId}: [list, create, read, replace, patch, delete]

  3gpp-chargeable-party:
    title: ChargeableParty
    resources:
      /{scsAsId}/transactions/{transactionId}:
        verbs: [list, create, read, patch, delete]
        narrowed_by: [ipv4Addr, ipv6Addr, macAddr, dnn, snssai]

  3gpp-cp-parameter-provisioning:
    title: CpProvisioning
    resources:
      /{scsAsId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [externalId, msisdn, externalGroupId, ueIpAddr, ueMacAddr, dnn, snssai]
      /{scsAsId}/subscriptions/{subscriptionId}/cpSets/{setId}: [read, replace, delete]

  3gpp-device-triggering:
    title: DeviceTriggering
    answer: optional
    resources:
      /{scsAsId}/transactions/{transactionId}:
        verbs: [list, create, read, replace, plain-patch, delete]
        narrowed_by: [externalId, msisdn]

  3gpp-ecr-control:
    title: ECRControl
    resources:
      /query:
        verbs: [call]
        narrowed_by: [externalId, msisdn]
      /configure:
        verbs: [call]
        narrowed_by: [externalId, msisdn]

  3gpp-group-message-delivery-mb2:
    title: GMDviaMBMSbyMB2
    answer: optional
    resources:
      /{scsAsId}/tmgi-allocation/{tmgi}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [externalGroupId]
      /{scsAsId}/tmgi-allocation/{tmgi}/delivery-via-mbms/{transactionId}:
        verbs: [list, create, read, replace, patch, delete]
        trailing_slash: true

  3gpp-group-message-delivery-xmb:
    title: GMDviaMBMSbyxMB
    answer: optional
    resources:
      /{scsAsId}/services/{serviceId}:
        verbs: [list, create, read, delete]
        narrowed_by: [externalGroupId]
        trailing_slash: true
      /{scsAsId}/services/{serviceId}/delivery-via-mbms/{transactionId}: [list, create, read, replace, patch, delete]

  3gpp-monitoring-event:
    title: MonitoringEvent
    members:
      contact_host: [upLocRepAddrAf/fqdn]
      contact_host[]: [upLocRepAddrAf/ipv4Addrs, upLocRepAddrAf/ipv6Addrs]
      map: [enrgRepThres, relatedUEs, relatedUes]
    resources:
      /{scsAsId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, json-patch, delete]
        narrowed_by:
          - externalId
          - msisdn
          - externalGroupId
          - addExtGroupId
          - ipv4Addr
          - ipv6Addr
          - ueIpAddr
          - ueMacAddr
          - monitoringType

  3gpp-net-stat-report:
    title: ReportingNetworkStatus
    resources:
      /{scsAsId}/subscriptions/{subscriptionId}: [list, create, read, replace, patch, delete]

  3gpp-network-parameter-configuration:
    title: NpConfiguration
    resources:
      /{scsAsId}/configurations/{configurationId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [externalId, msisdn, externalGroupId, ueIpAddr, ueMacAddr, dnn, snssai]

  3gpp-nidd:
    title: NIDD
    answer: optional
    resources:
      /{scsAsId}/configurations/{configurationId}:
        verbs: [list, create, read, patch, delete]
        narrowed_by: [externalId, msisdn, externalGroupId]
      /{scsAsId}/configurations/{configurationId}/downlink-data-deliveries/{downlinkDataDeliveryId}:
        verbs: [list, create, read, replace, plain-patch, delete]
        narrowed_by: [externalId, msisdn, externalGroupId]
      /{scsAsId}/configurations/{configurationId}/rds-ports/{portId}: [list, read, upsert, delete]

  3gpp-pfd-management:
    title: PfdManagement
    resources:
      /{scsAsId}/transactions/{transactionId}: [list, create, read, replace, patch, delete]
      /{scsAsId}/transactions/{transactionId}/applications/{appId}: [read, replace, patch, delete]

  3gpp-racs-pp:
    title: RacsParameterProvisioning
    resources:
      /{scsAsId}/provisionings/{provisioningId}: [list, create, read, replace, patch, delete]

  3gpp-msisdn-less-mo-sms:
    title: MsisdnLessMoSms
    to_af: true
    answer: data
    resources:
      /: [call]
