# Each case looks twice: while its alert must still be quiet, and once exactly one must fire.
rule_files: [alerts.yaml]
tests:
  - name: A gateway that stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="nefgate", instance="a"}', values: 1x5 0x10}
      - {series: 'up{job="nefgate", instance="b"}', values: 1x15}
      - {series: 'up{job="other", instance="c"}', values: 0x15}
    promql_expr_test:
      - eval_time: 7m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateDown", alertstate="firing"})
      - {eval_time: 9m, expr: *firing, exp_samples: [{labels: '{instance="a", job="nefgate"}', value: 1}]}

  - name: No gateway among the targets
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="c"}', values: 1x5}
    promql_expr_test:
      - eval_time: 1m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateDown", alertstate="firing"})
      - {eval_time: 3m, expr: *firing, exp_samples: [{labels: '{job="nefgate"}', value: 1}]}

  - name: A start that does not end
    interval: 1m
    input_series:
      - {series: 'nefgate_workers_ready{instance="a"}', values: 0x10}
      - {series: 'nefgate_workers_ready{instance="b"}', values: 0 0 2x8}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateNotReady", alertstate="firing"})
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: Four restarts, beside one upgrade
    interval: 1m
    input_series:
      - {series: 'nefgate_worker_start_timestamp_seconds{instance="a"}', values: 1+60x10}
      - {series: 'nefgate_worker_start_timestamp_seconds{instance="b"}', values: 1 1 120x8}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateRestarting", alertstate="firing"})
      - {eval_time: 4m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: The same load on one worker and on four
    interval: 1m
    input_series:
      - {series: 'nefgate_cpu_seconds_total{instance="a"}', values: 0+57x20}
      - {series: 'nefgate_workers_ready{instance="a"}', values: 1x20}
      - {series: 'nefgate_cpu_seconds_total{instance="b"}', values: 0+57x20}
      - {series: 'nefgate_workers_ready{instance="b"}', values: 4x20}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateSaturated", alertstate="firing"})
      - {eval_time: 20m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: A broken file that stays broken
    interval: 1m
    input_series:
      - {series: 'nefgate_reload_ok{part="policy"}', values: 1 0x5}
      - {series: 'nefgate_reload_ok{part="tls"}', values: 1 0 1x4}
    promql_expr_test:
      - eval_time: 2m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateReloadFailed", alertstate="firing"})
      - {eval_time: 4m, expr: *firing, exp_samples: [{labels: '{part="policy"}', value: 1}]}

  - name: Certificates with 13 and 30 days left
    interval: 1m
    input_series:
      - {series: 'nefgate_certificate_expiry_timestamp_seconds{certificate="server"}', values: 1123200x15}
      - {series: 'nefgate_certificate_expiry_timestamp_seconds{certificate="capif_aef"}', values: 2592000x15}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCertificateExpiresSoon", alertstate="firing"})
      - {eval_time: 11m, expr: *firing, exp_samples: [{labels: '{certificate="server"}', value: 1}]}

  - name: Certificates with 1 and 13 days left
    interval: 1m
    input_series:
      - {series: 'nefgate_certificate_expiry_timestamp_seconds{certificate="server"}', values: 86400x15}
      - {series: 'nefgate_certificate_expiry_timestamp_seconds{certificate="capif_aef"}', values: 1123200x15}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCertificateExpiresNow", alertstate="firing"})
      - {eval_time: 11m, expr: *firing, exp_samples: [{labels: '{certificate="server"}', value: 1}]}

  - name: New drops, beside old ones
    interval: 1m
    input_series:
      - {series: 'nefgate_log_lines_dropped_total{log="audit"}', values: 0x3 5x3}
      - {series: 'nefgate_log_lines_dropped_total{log="requests"}', values: 9x7}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateLogLinesDropped", alertstate="firing"})
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{log="audit"}', value: 1}]}

  - name: One API fails, another only refuses
    interval: 1m
    input_series:
      - {series: 'nefgate_requests_total{api="x", status="201"}', values: 0+90x10}
      - {series: 'nefgate_requests_total{api="x", status="503"}', values: 0+10x10}
      - {series: 'nefgate_requests_total{api="y", status="403"}', values: 0+50x10}
      - {series: 'nefgate_requests_total{api="y", status="501"}', values: 0+50x10}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateServerErrors", alertstate="firing"})
      - {eval_time: 8m, expr: *firing, exp_samples: [{labels: '{api="x"}', value: 1}]}

  - name: The very first internal error, beside an old one
    interval: 1m
    input_series:
      - {series: 'nefgate_requests_total{instance="a", cause="INTERNAL_ERROR"}', values: _x15 1x5}
      - {series: 'nefgate_requests_total{instance="b", cause="INTERNAL_ERROR"}', values: 1x20}
    promql_expr_test:
      - eval_time: 14m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateInternalErrors", alertstate="firing"})
      - {eval_time: 17m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: A tenth of one API's requests are slow
    interval: 1m
    input_series:
      - {series: 'nefgate_request_duration_seconds_bucket{api="x", le="1"}', values: 0+90x15}
      - {series: 'nefgate_request_duration_seconds_bucket{api="x", le="5"}', values: 0+100x15}
      - {series: 'nefgate_request_duration_seconds_bucket{api="x", le="+Inf"}', values: 0+100x15}
      - {series: 'nefgate_request_duration_seconds_bucket{api="y", le="1"}', values: 0+100x15}
      - {series: 'nefgate_request_duration_seconds_bucket{api="y", le="+Inf"}', values: 0+100x15}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateSlow", alertstate="firing"})
      - {eval_time: 13m, expr: *firing, exp_samples: [{labels: '{api="x"}', value: 1}]}

  - name: A throttled AF does not count, and refused credentials do
    interval: 1m
    input_series:
      - {series: 'nefgate_requests_total{status="429", af="video-co"}', values: 0+6000x40}
      - {series: 'nefgate_requests_total{status="401"}', values: 0x15 0+1200x25}
    promql_expr_test:
      - eval_time: 15m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateAuthenticationFailures", alertstate="firing"})
      - {eval_time: 35m, expr: *firing, exp_samples: [{labels: '{}', value: 1}]}

  - name: A quota passes nine tenths
    interval: 1m
    input_series:
      - {series: 'nefgate_quota_used_requests{af="video-co", limit="100/day"}', values: 80x9 95x10}
      - {series: 'nefgate_quota_limit_requests{af="video-co", limit="100/day"}', values: 100x20}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateQuotaNearlyUsed", alertstate="firing"})
      - {eval_time: 16m, expr: *firing, exp_samples: [{labels: '{af="video-co", limit="100/day"}', value: 1}]}

  - name: Evicted UE counters matter, and those of strangers' addresses do not
    interval: 1m
    input_series:
      - {series: 'nefgate_limiter_evictions_total{kind="ue"}', values: 0x3 1x3}
      - {series: 'nefgate_limiter_evictions_total{kind="source"}', values: 0+9x7}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCountersEvicted", alertstate="firing"})
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{kind="ue"}', value: 1}]}

  - name: The store fails
    interval: 1m
    input_series:
      - {series: 'nefgate_store_up{instance="a"}', values: 1x2 0x5}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateStoreDown", alertstate="firing"})
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: Redis fails
    interval: 1m
    input_series:
      - {series: 'nefgate_limiter_redis_up{instance="a"}', values: 1x2 0x5}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateRedisDown", alertstate="firing"})
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: The CAPIF core fails
    interval: 1m
    input_series:
      - {series: 'nefgate_capif_up{instance="a"}', values: 1x2 0x10}
    promql_expr_test:
      - eval_time: 7m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCapifDown", alertstate="firing"})
      - {eval_time: 9m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: The CAPIF core answers, but its events do not arrive
    interval: 1m
    input_series:
      - {series: 'nefgate_capif_up{instance="a"}', values: 1x20}
      - {series: 'nefgate_capif_problems{instance="a"}', values: 0x2 1x17}
    promql_expr_test:
      - eval_time: 17m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCapifImpaired", alertstate="firing"})
      - {eval_time: 19m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: The last good CAPIF state runs out
    interval: 1m
    input_series:
      - {series: 'nefgate_capif_stale{instance="a"}', values: 0x2 1x5}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateCapifStale", alertstate="firing"})
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{instance="a"}', value: 1}]}

  - name: Every fetch of keys fails, beside a node where some work
    interval: 1m
    input_series:
      - {series: 'nefgate_token_key_fetches_total{instance="a", outcome="failed"}', values: 0+1x10}
      - {series: 'nefgate_token_key_fetches_total{instance="a", outcome="fetched"}', values: 1x10}
      - {series: 'nefgate_token_key_fetches_total{instance="b", outcome="failed"}', values: 0+1x10}
      - {series: 'nefgate_token_key_fetches_total{instance="b", outcome="fetched"}', values: 0+1x10}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateTokenKeysFailing", alertstate="firing"})
      - {eval_time: 8m, expr: *firing, exp_samples: [{labels: '{instance="a", outcome="failed"}', value: 1}]}

  - name: Unknown subscribers are no failure
    interval: 1m
    input_series:
      - {series: 'nefgate_translations_total{outcome="unknown"}', values: 0+50x25}
      - {series: 'nefgate_translations_total{outcome="failed"}', values: 0x10 0+20x15}
    promql_expr_test:
      - eval_time: 10m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateTranslationFailing", alertstate="firing"})
      - {eval_time: 20m, expr: *firing, exp_samples: [{labels: '{}', value: 1}]}

  - name: A dead upstream of a busy backend, beside an idle one
    interval: 1m
    input_series:
      - {series: 'nefgate_upstream_up{backend="nef", upstream="1"}', values: 0x15}
      - {series: 'nefgate_backend_duration_seconds_count{backend="nef", api="x"}', values: 0+5x15}
      - {series: 'nefgate_upstream_up{backend="idle", upstream="0"}', values: 0x15}
      - {series: 'nefgate_backend_duration_seconds_count{backend="idle", api="y"}', values: 5x15}
    promql_expr_test:
      - eval_time: 9m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateUpstreamDown", alertstate="firing"})
      - {eval_time: 13m, expr: *firing, exp_samples: [{labels: '{backend="nef", upstream="1"}', value: 1}]}

  - name: The PCF times out, and the UDM only refuses
    interval: 1m
    input_series:
      - {series: 'nefgate_southbound_requests_total{function="pcf", outcome="timeout"}', values: 0+5x10}
      - {series: 'nefgate_southbound_requests_total{function="pcf", outcome="2xx"}', values: 0+5x10}
      - {series: 'nefgate_southbound_requests_total{function="udm", outcome="4xx"}', values: 0+5x10}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateNetworkFunctionFailing", alertstate="firing"})
      - {eval_time: 8m, expr: *firing, exp_samples: [{labels: '{function="pcf"}', value: 1}]}

  - name: A clean-up that does not end, beside one that does
    interval: 1m
    input_series:
      - {series: 'nefgate_southbound_unsettled_resources{backend="core"}', values: 2x35}
      - {series: 'nefgate_southbound_unsettled_resources{backend="lab"}', values: 2x5 0x30}
    promql_expr_test:
      - eval_time: 29m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateResourcesUnsettled", alertstate="firing"})
      - {eval_time: 31m, expr: *firing, exp_samples: [{labels: '{backend="core"}', value: 1}]}

  - name: A backend reuses an id
    interval: 1m
    input_series:
      - {series: 'nefgate_resource_conflicts_total{api="x"}', values: 0x3 1x3}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateResourceIdReused", alertstate="firing"})
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{api="x"}', value: 1}]}

  - name: Mapping a SUPI is routine, and one in free text is not
    interval: 1m
    input_series:
      - {series: 'nefgate_concealed_total{kind="internal_id", action="mapped"}', values: 0+50x7}
      - {series: 'nefgate_concealed_total{kind="text", action="removed"}', values: 0x3 1x3}
    promql_expr_test:
      - eval_time: 3m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateBackendLeaking", alertstate="firing"})
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{}', value: 1}]}

  - name: Two nodes report one old notification
    interval: 1m
    input_series:
      - {series: 'nefgate_notifications_oldest_age_seconds{instance="a"}', values: 0+60x25}
      - {series: 'nefgate_notifications_oldest_age_seconds{instance="b"}', values: 0+60x25}
    promql_expr_test:
      - eval_time: 19m
        expr: &firing count without (alertname, alertstate, severity) (ALERTS{alertname="NefgateNotificationsWaiting", alertstate="firing"})
      - {eval_time: 22m, expr: *firing, exp_samples: [{labels: '{}', value: 1}]}

  - name: Notifications are given up, and then retried
    interval: 1m
    input_series:
      - {series: 'nefgate_notifications_given_up_kept{instance="a"}', values: 0 3 3 0}
    alert_rule_test:
      - eval_time: 2m
        alertname: NefgateNotificationsGivenUp
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 3 notifications were given up.
              action: List them with `nefgate notifications list`, then `retry` or `drop` them.
      - {eval_time: 3m, alertname: NefgateNotificationsGivenUp}

  - name: Resources stay frozen, as two nodes see it, and are then ended
    interval: 1m
    input_series:
      - {series: 'nefgate_resources_frozen{instance="a", af="video-co"}', values: 0 3x12 0}
      - {series: 'nefgate_resources_frozen{instance="b", af="video-co"}', values: 0 3x12 0}
    alert_rule_test:
      - {eval_time: 9m, alertname: NefgateResourcesFrozen}
      - eval_time: 12m
        alertname: NefgateResourcesFrozen
        exp_alerts:
          - exp_labels: {severity: warning, af: video-co}
            exp_annotations:
              summary: 3 resources of video-co are frozen, and may still act in the network.
              action: See why with `nefgate resources list --forbidden`, then mend the policy or `end` them.
      - {eval_time: 14m, alertname: NefgateResourcesFrozen}
