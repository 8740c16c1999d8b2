# The members that the gateway must see, by role, in every API. docs/reference/apis.md explains the roles.
# `name` counts anywhere, `parent/name` only inside that member, `/name` only at the top.
members:
  gpsi: [gpsi]
  gpsi[]: [gpsis, addedUEs, removedUEs, candiUes, inactiveUes, tgtUes, tgtUeIds, extUeIds]
  msisdn: [msisdn]
  msisdn[]: [msisdns, addedMsisdns, excludedMsisdns, cancelMsisdns]
  external_id: [externalId]
  external_id[]: [externalIds, addedExternalIds, excludedExternalIds, cancelExternalIds]
  group: [externalGroupId, exterGroupId, extGroupId]
  group[]: [externalGroupIds, exterGroupIds, addExtGroupId]

  # Deeper down, the bare address names mostly belong to servers, routes and tunnels.
  ipv4: [/ipv4Addr, pdnConnInfoList/ipv4Addr, ueIpv4, ueIpv4Addr, srcUeIpv4Addr, tgtUeIpv4Addr]
  ipv6: [/ipv6Addr, /ipv6Prefix, ueIpv6, ueIpv6Addr, ueIpv6Prefix, srcUeIpv6Prefix, tgtUeIpv6Prefix]
  ipv6[]: [pdnConnInfoList/ipv6Addrs]
  mac: [/macAddr, ueMac, ueMacAddr]
  mac[]: [/mac-addrs, pdnConnInfoList/macAddrs]
  ip: [ueIpAddr, ueAddr]
  ip[]: [/ip-addrs, ueIpAddrs, tgtUeIps, listUeConsDtRt]

  any_ue: [anyUeInd]
  roamers: [roamUePlmnIds, roamUeNetDescs]

  internal: [
    supi, supis, suci, imsi, imsis, pei, imei, imeisv, ueIds,
    addedSupis, removedSupis, excludedSupis, cancelSupis, inactiveSupis,
    interGroupId, interGroupIds, interGrpId, intGroupId, intGroupIds, internalGroupId, internalGroupIds,
  ]

  af_id: [afId, scsAsId]
  af_id[]: [afIds]
  af_service_id: [/afServiceId]
  dnn: [dnn]
  dnn[]: [dnns]
  slice: [snssai]
  slice[]: [snssais]
  qos_reference: [qosReference, qosRef]
  qos_reference[]: [altQoSReferences, altQosRefs, altSerReqs]
  qos_parameters: [
    altQosReqs, altSerReqsData, qosParamSet, altQosParamSets, mbsQoSReq,
    reqGbrDl, reqGbrUl, reqMbrDl, reqMbrUl, req5Gsdelay, reqPer, maxTscBurstSize, tscQosReq/priority,
    marBwDl, marBwUl, mirBwDl, mirBwUl, tsnQos, pduSetQos, maxReqMbsBwDl, minReqMbsBwDl, mbsSessionAmbr,
    defQos,
  ]
  monitoring_type: [monitoringType]
  monitoring_type[]: [addnMonTypes]

  callback: [
    notificationDestination, notifUri, notificationUri, notifyUri, eventNotifUri, termNotifUri,
    astiNotifUri, subsNotifUri, configNotifUri, revocationNotifUri,
  ]
  link: [
    self, subscription, transaction, configuration, niddConfiguration, niddDownlinkDataTransfer,
    mbsSessionSubscUri, afAckUri, websocketUri, /link,
  ]

  map: [
    appDescs, appDesps, appIds, cpParameterSets, cpReports, dnaiInfos, mbsDisSessInfos, mbsDistSessAnmt,
    mbsMediaComps, medSubComps, multiAccCtrls, multiModDatFlows, pfdDatas, pfdReports, pfds,
    presenceInfoList, ptpCapForUes, racsConfigs, racsReports,
  ]
  plain: [notifFlagInstruct/subscription, requestTestNotification, websockNotifConfig, requestWebsocketUri]
