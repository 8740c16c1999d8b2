# The APIs that TS 29.522 defines, Releases 15 to 19. docs/reference/apis.md explains the format.
apis:
  3gpp-traffic-influence:
    title: TrafficInfluence
    ack_link: afAckUri
    members:
      dnn: [hDnn]
      slice: [hSnssai]
      map: [trafficDataSets]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [gpsi, externalGroupId, externalGroupIds, ipv4Addr, ipv6Addr, macAddr, dnn, snssai]

  3gpp-5glan-pp:
    title: 5GLANParameterProvision
    members:
      gpsi{}: [gpsis]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [5gLanParams/exterGroupId, 5gLanParams/dnn, 5gLanParams/snssai]

  3gpp-acs-pp:
    title: ACSParameterProvision
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [gpsi, exterGroupId]

  3gpp-akma:
    title: AKMA
    resources:
      /retrieve:
        verbs: [call]
        required: [afId]

  3gpp-am-influence:
    title: AMInfluence
    members:
      slice: [altSnssai]
      slice_alias: [afServId, altAfServId]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [gpsi, externalGroupId, dnnSnssaiInfos/*/dnn, dnnSnssaiInfos/*/snssai]
        parts_narrowed_by: [sliceReplReqInfo/snssai, sliceReplReqInfo/altSnssai]

  3gpp-am-policyauthorization:
    title: AMPolicyAuthorization
    members:
      slice: [altSnssai]
      slice_alias: [afServId, altAfServId]
    resources:
      /{afId}/app-am-contexts/{appAmContextId}:
        verbs: [create, read, patch, delete]
        narrowed_by: [gpsi]
        parts_narrowed_by: [sliceReplReq/afSliceReplReq/snssai, sliceReplReq/afSliceReplReq/altSnssai]
      /{afId}/app-am-contexts/{appAmContextId}/events-subscription: [upsert, delete]

  3gpp-analyticsexposure:
    title: AnalyticsExposure
    members:
      internal: [highLevel, mediumLevel, lowLevel, packDelayUeIds, packLossUeIds, trafRateUeIds]
      slice_map: [nsLevelThrds]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by:
          - analyEventsSubs/*/tgtUe/gpsi
          - analyEventsSubs/*/tgtUe/exterGroupId
          - analyEventsSubs/*/analyEventFilter/dnn
          - analyEventsSubs/*/analyEventFilter/dnns
          - analyEventsSubs/*/analyEventFilter/snssai
          - analyEventsSubs/*/analyEventFilter/snssais
      /{afId}/fetch:
        verbs: [call]
        narrowed_by:
          - tgtUe/gpsi
          - tgtUe/exterGroupId
          - analyEventFilter/dnn
          - analyEventFilter/dnns
          - analyEventFilter/snssai
          - analyEventFilter/snssais

  3gpp-applying-bdt-policy:
    title: ApplyingBdtPolicy
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, patch, delete]
        narrowed_by: [gpsi, externalGroupId]

  3gpp-asti:
    title: ASTI
    resources:
      /{afId}/configurations/{configId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [gpsis, exterGroupId]
      /{afId}/configurations/retrieve:
        verbs: [call]
        narrowed_by: [gpsis]

  3gpp-data-reporting:
    title: DataReporting
    resources:
      /sessions/{sessionId}: [create, read, replace, delete]
      /sessions/{sessionId}/report: [call]

  3gpp-data-reporting-provisioning:
    title: DataReportingProvisioning
    members:
      gpsi[]: [userIds]
      internal: [groupIds]
    resources:
      /sessions/{sessionId}: [create, read, delete]
      /sessions/{sessionId}/configurations/{configurationId}: [create, read, replace, plain-patch, delete]

  3gpp-dnai-mapping:
    title: DNAIMapping
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, delete]
        narrowed_by: [dnn, snssai]

  3gpp-eas-deployment:
    title: EASDeployment
    members:
      af_id: [targetAfId]
      contact_host: [measureEndpointAddr/ipv4Addr, measureEndpointAddr/ipv6Addr, measureEndpointAddr/ipv6Prefix]
    resources:
      /{afId}/eas-deployment-info/{easDeployInfoId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [dnn, snssai]
      /remove-edis:
        verbs: [call]
        required: [afId]

  3gpp-ecs-address:
    title: ECSAddress
    resources:
      /{afId}/ecs-address-info/{ecsAddrInfoId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [tgtUe/gpsi, tgtUe/exterGroupId]
      # Release 19's path for this resource, which has lost `tgtUe` and gained a DNN and a slice.
      /{afId}/configurations/{configId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [dnn, snssai]
        never_narrowed: [ue]
      /remove-ecsaddr:
        verbs: [call]
        required: [afIds]

  3gpp-ecs-address-provision:
    title: EcsAddressProvision
    resources:
      /{afId}/configurations/{configurationId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [tgtUe/gpsi, tgtUe/exterGroupId]

  3gpp-grp-pp:
    title: GroupParametersProvisioning
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [dnnSnssaiGrpData/extGroupId, dnnSnssaiGrpData/dnn, dnnSnssaiGrpData/snssai]
        required: [afId]

  3gpp-iptvconfiguration:
    title: IPTVConfiguration
    resources:
      /{afId}/configurations/{configurationId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [gpsi, exterGroupId, dnn, snssai]

  3gpp-lpi-pp:
    title: LpiParameterProvision
    resources:
      /{afId}/provisionedLpis/{provisionedLpiId}:
        verbs: [list, create, read, replace, plain-patch, delete]
        narrowed_by: [gpsi, exterGroupId]

  3gpp-mbs-group-msg:
    title: MBSGroupMsgDelivery
    resources:
      /deliveries/{delRef}:
        verbs: [list, create, read, patch, delete]
        narrowed_by: [externalGroupId, extGroupId]

  3gpp-mbs-session:
    title: MBSSession
    members:
      gpsi[]: [assistanceInfo]
      gpsi{}: [gpsisList]
    resources:
      /mbs-sessions/{mbsSessionRef}:
        verbs: [create, json-patch, delete]
        narrowed_by: [mbsSession/dnn, mbsSession/snssai, mbsSession/mbsServInfo/mbsMediaComps/*/qosRef]
        required: [afId]
      /mbs-sessions/subscriptions/{subscriptionId}:
        verbs: [list, create, read, delete]
        required: [afId]
      /mbs-pp/{mbsPpId}:
        verbs: [list, create, read, replace, patch, delete]
        required: [afId]

  3gpp-mbs-tmgi:
    title: MBSTMGI
    resources:
      /allocate:
        verbs: [call]
        required: [afId]
      /deallocate:
        verbs: [call]
        required: [afId]

  3gpp-mbs-ud-ingest:
    title: MBSUserDataIngestSession
    members:
      contact_url: [objIngUri]
      contact_url[]: [objAcqIds]
    resources:
      /sessions/{sessionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [mbsDisSessInfos/*/mbsServInfo/mbsMediaComps/*/qosRef]
        references: {mbsUserServId: /3gpp-mbs-us/v1/mbs-user-services}
      /status-subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        references: {mbsIngSessionId: /3gpp-mbs-ud-ingest/v1/sessions}

  3gpp-mbs-us:
    title: MBSUserService
    resources:
      /mbs-user-services/{mbsUserServId}: [list, create, read, replace, patch, delete]

  3gpp-ms-event-exposure:
    title: MSEventExposure
    members:
      dnn: [dataNetworkName]
      slice: [sliceId]
    resources:
      /subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by:
          - eventsSubs/*/eventFilter/gpsis
          - eventsSubs/*/eventFilter/exterGroupIds
          - eventsSubs/*/eventFilter/ueIpAddr
        never_narrowed: [dnn, slice]

  3gpp-musa:
    title: MemberUESelectionAssistance
    members:
      gpsi: [candUeId]
      gpsi[]: [candUeIds]
      ip: [candUeIp]
      ip[]: [candUeIps]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [tgtUes, tgtUeIds, tgtUeIps]
        parts_narrowed_by: [
          qosFilters/*/dnn, qosFilters/*/snssai, accRatTypeFilters/*/dnn, accRatTypeFilters/*/snssai,
          e2eTransTimeFilters/*/dnn, e2eTransTimeFilters/*/snssai,
          serviceExpFilters/*/dnn, serviceExpFilters/*/snssai, dnnFilters/*/dnn,
        ]

  3gpp-pdtq-policy-negotiation:
    title: PDTQPolicyNegotiation
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, patch, delete]
        narrowed_by: [qosReference]

  3gpp-service-parameter:
    title: ServiceParameter
    members:
      qos_parameters: [indQosParamSet]
      map: [detEventInfo]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [gpsi, externalGroupId, ueIpv4, ueIpv6, ueMac, dnn, snssai]
        parts_narrowed_by: [
          urspGuidance/*/routeSelParamSets/*/dnn, urspGuidance/*/routeSelParamSets/*/snssai,
          vpsUrspGuidance/*/routeSelParamSets/*/dnn, vpsUrspGuidance/*/routeSelParamSets/*/snssai,
          non3gppDevInfos/*/dnnSnssaiInfo/dnn, non3gppDevInfos/*/dnnSnssaiInfo/snssai,
        ]

  3gpp-slice-pp:
    title: SliceParamProvision
    members:
      slice: [sNssai]
      slice_map: [sliceUsgCtrlData]
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        parts_narrowed_by: [sliceUsgCtrlData/*/sNssai]
        required: [afId]

  3gpp-time-sync:
    title: TimeSyncExposure
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, delete]
        narrowed_by: [gpsis, exterGroupId, dnn, snssai]
      /{afId}/subscriptions/{subscriptionId}/configurations/{instanceReference}: [list, create, read, replace, delete]

  3gpp-ue-address:
    title: UEAddress
    members:
      ip: [uePrivateIpAddr]
    resources:
      /retrieve:
        verbs: [call]
        narrowed_by: [gpsi]
        required: [afId]
      /subscriptions/{subscriptionId}:
        verbs: [list, create, read, delete]
        narrowed_by: [ueAddrInfo/uePrivateIpAddr]
        required: [afId]
        reveals: public_address

  3gpp-ueid:
    title: UEId
    resources:
      /retrieve:
        verbs: [call]
        narrowed_by: [ueIpAddr, ueMacAddr, dnn, snssai]
        required: [afId]
      /get-msisdn:
        verbs: [call]
        narrowed_by: [ueIpAddr, ueMacAddr, dnn, snssai]
        required: [afId]
        reveals: msisdn
      /verify-msisdn:
        verbs: [call]
        narrowed_by: [ueIpAddr, ueMacAddr, dnn, snssai]
        required: [afId, msisdn]
        reveals: msisdn_match
      /{afId}/pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [rsUeIdMappingInfo/gpsi]

  # Added after March 2024. Where a request's targets are of a type from another specification,
  # the catalogue does not describe them, and the request counts as one for any UE.

  3gpp-addr-pp:
    title: AddressingParamProvision
    members:
      ip[]: [staticIpAddresses]
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [staticIpaddrParams/*/gpsi, staticIpaddrParams/*/dnn, staticIpaddrParams/*/snssai]
        required: [afId]

  3gpp-aiot:
    title: AIoT
    resources:
      /request-inv:
        verbs: [call]
        never_narrowed: [ue]
        required: [afId]
        reveals: aiot_devices
      /request-cmd:
        verbs: [call]
        never_narrowed: [ue]
        required: [afId]
        reveals: aiot_devices

  3gpp-caginfo-pp:
    title: CagInfoParamProvision
    members:
      gpsi[]: [ueList]
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [cagInfos/*/ueList]
        required: [afId]

  3gpp-ims-ee:
    title: ImsEventExposure
    members:
      ims_id: [tgtUeId]
      ims_id[]: [tgtUeIds]
      ims_event_type: [eventReqs/imsEventType]
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [tgtUeIds]
        reveals: ims_identities

  3gpp-ims-pp:
    title: ImsParamProvision
    members:
      ims_id: [tgtUeId]
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, json-patch, delete]
        narrowed_by: [imsData/tgtUeId]
        required: [afId]

  3gpp-ims-sm:
    title: ImsSessionManagement
    resources:
      /ims-sessions/{sessionId}:
        verbs: [list, create, read, replace, json-patch, delete]
        never_narrowed: [ue]
        required: [afId]
        reveals: ims_identities

  3gpp-rslppi-pp:
    title: RSLPPIParametersProvisioning
    resources:
      /pp/{ppId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [rslppiData/gpsi, rslppiData/extGroupId]
        required: [afId]

  3gpp-uav-fa:
    title: UAVFlightAssistance
    answer: optional
    members:
      gpsi: [uavId]
      gpsi[]: [environingUavs, uavPresList]
    resources:
      /{afId}/configurations/{configurationId}:
        verbs: [list, create, read, replace, patch, delete]
        narrowed_by: [uavId]
        parts_narrowed_by: [qosSustReq/dnn, qosSustReq/snssai]
      /{afId}/retrieve:
        verbs: [call]
        narrowed_by: [gpsi]

  3gpp-vfl-inference:
    title: VFLInference
    resources:
      /{afId}/subscriptions/{subscriptionId}:
        verbs: [list, create, read, replace, patch, delete]
        never_narrowed: [ue, dnn, slice]

  3gpp-vfl-nf-discovery:
    title: VFLNFDiscovery
    resources:
      /discover-nwdaf: [call]
      /release-nwdaf: [call]

  3gpp-vfl-training:
    title: VFLTraining
    resources:
      /{afId}/subscriptions/{subId}:
        verbs: [list, create, read, replace, patch, delete]
        never_narrowed: [ue, dnn, slice]

  3gpp-mo-lcs-notify:
    title: MoLcsNotify
    to_af: true
    answer: data
    resources:
      /: [call]

  3gpp-nidd-configuration-trigger:
    title: NiddConfigurationTrigger
    to_af: true
    answer: data
    resources:
      /: [call]
