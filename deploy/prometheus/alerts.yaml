# Alerts for one deployment, scraped as the job `nefgate`. `critical` means that AFs are being turned away,
# or soon will be. After a change: promtool test rules alerts.test.yaml
groups:
  - name: nefgate-nodes
    rules:
      - alert: NefgateDown
        expr: up{job="nefgate"} == 0 or absent(up{job="nefgate"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot scrape {{ or $labels.instance \"any gateway\" }}."
          action: Read the end of the gateway's standard error, then run `nefgate check`.
      - alert: NefgateNotReady
        expr: nefgate_workers_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running and accepts no requests."
          action: Its log names the step that it waits for, usually the state store or the CAPIF core.
      - alert: NefgateRestarting
        expr: changes(nefgate_worker_start_timestamp_seconds[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Workers on {{ $labels.instance }} keep restarting."
          action: Look for their exit status in the log, and compare memory use with its limit.
      - alert: NefgateSaturated
        expr: rate(nefgate_cpu_seconds_total[5m]) / (nefgate_workers_ready > 0) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Workers on {{ $labels.instance }} use {{ $value | humanizePercentage }} of their cores."
          action: Raise `listen.workers` if there are idle cores, or add a node.
      - alert: NefgateReloadFailed
        expr: nefgate_reload_ok == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A changed {{ $labels.part }} file is broken on {{ $labels.instance }}."
          action: Mend the line that `nefgate check` names. The old state serves, but a restart would fail.
      - alert: NefgateCertificateExpiresSoon
        expr: nefgate_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.certificate }} certificate has under 14 days left on {{ $labels.instance }}."
          action: Replace its files, or run `nefgate capif certificate`. For `capif_*`, see `nefgate capif status`.
      - alert: NefgateCertificateExpiresNow
        expr: nefgate_certificate_expiry_timestamp_seconds - time() < 2 * 86400
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.certificate }} certificate has under 2 days left on {{ $labels.instance }}."
          action: Replace its files now. If this alert stays, restart the gateway.
      - alert: NefgateLogLinesDropped
        expr: increase(nefgate_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing lines of its {{ $labels.log }} log."
          action: Free the disk, or restart whatever reads the gateway's output.

  - name: nefgate-requests
    rules:
      - alert: NefgateServerErrors
        expr: |
          sum by (api) (rate(nefgate_requests_total{status=~"5..", status!="501"}[5m]))
            / sum by (api) (rate(nefgate_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests to {{ or $labels.api \"the gateway\" }} fail."
          action: The dashboard's errors by cause show whether it is a backend, the store or overload.
      - alert: NefgateInternalErrors
        # These series appear with their first error, which `increase` alone would miss.
        expr: |
          sum by (instance) (
            increase(nefgate_requests_total{cause="INTERNAL_ERROR"}[10m]) > 0
            or (nefgate_requests_total{cause="INTERNAL_ERROR"}
                unless nefgate_requests_total{cause="INTERNAL_ERROR"} offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a request because of a fault of its own."
          action: Report it, with the traceback that the log holds under the request's id.
      - alert: NefgateSlow
        expr: histogram_quantile(0.99, sum by (api, le) (rate(nefgate_request_duration_seconds_bucket[5m]))) > 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One request in 100 to {{ or $labels.api \"the gateway\" }} takes over 2 seconds."
          action: If the backend's latency is as high, look there. Otherwise look at CPU, the store and the UDM.
      - alert: NefgateAuthenticationFailures
        expr: sum(rate(nefgate_requests_total{status=~"401|429", af=""}[5m])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 10 credentials a second are being refused.
          action: Group the request log by `source`. One source is a broken or hostile client; many suggest a changed key.
      - alert: NefgateQuotaNearlyUsed
        expr: max by (af, limit) (nefgate_quota_used_requests / nefgate_quota_limit_requests) > 0.9
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.af }} has used {{ $value | humanizePercentage }} of {{ $labels.limit }}."
          action: Tell the AF, or raise the quota in the policy. Its count carries over.
      - alert: NefgateCountersEvicted
        expr: increase(nefgate_limiter_evictions_total{kind!="source"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no room for its {{ $labels.kind }} counters, so some limits restart."
          action: For `ue`, raise `limiter.ue_counters`. For `af`, count in Redis with `limiter.url`.

  - name: nefgate-dependencies
    rules:
      - alert: NefgateStoreDown
        expr: nefgate_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its state store."
          action: Check PostgreSQL, or the disk under `state.directory`. The gateway recovers without a restart.
      - alert: NefgateRedisDown
        expr: nefgate_limiter_redis_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis."
          action: Bring Redis back. Until then each node counts alone, or refuses, as `limiter.on_failure` says.
      - alert: NefgateCapifDown
        expr: nefgate_capif_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot poll the CAPIF core, and learns of no revocations."
          action: Run `nefgate capif status`, and mend the core before `capif.max_stale` runs out.
      - alert: NefgateCapifImpaired
        expr: nefgate_capif_problems > 0 and nefgate_capif_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot publish, renew its certificates or hear the CAPIF core's events."
          action: Run `nefgate capif status`, which names the remedy.
      - alert: NefgateCapifStale
        expr: nefgate_capif_stale == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no usable CAPIF state, and refuses every caller."
          action: Run `nefgate capif status`. Bring the core back, or register again if it has lost the gateway.
      - alert: NefgateTokenKeysFailing
        expr: |
          increase(nefgate_token_key_fetches_total{outcome="failed"}[15m]) > 0
            unless ignoring (outcome) increase(nefgate_token_key_fetches_total{outcome="fetched"}[15m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch token keys."
          action: Check the issuer's JWKS URL. The last good keys serve for a limited time.
      - alert: NefgateTranslationFailing
        expr: |
          sum(rate(nefgate_translations_total{outcome="failed"}[5m]))
            / sum(rate(nefgate_translations_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of subscriber look-ups fail."
          action: Check the UDM. The log gives the reason for the first failure.
      - alert: NefgateUpstreamDown
        # The gauge changes only with traffic, so an idle backend is left out.
        expr: |
          nefgate_upstream_up == 0
            and on (instance, backend) rate(nefgate_backend_duration_seconds_count[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Upstream {{ $labels.upstream }} of {{ $labels.backend }} does not answer {{ $labels.instance }}."
          action: Check that URL of the backend (they count from 0) and the route to it.
      - alert: NefgateNetworkFunctionFailing
        expr: |
          sum by (function) (rate(nefgate_southbound_requests_total{outcome!~"[1-4]xx"}[5m]))
            / sum by (function) (rate(nefgate_southbound_requests_total[5m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls to the {{ $labels.function }} fail."
          action: Check that function of the 5G core, and its entry in the NRF.
      - alert: NefgateResourcesUnsettled
        expr: max by (backend, state) (nefgate_southbound_unsettled_resources) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The 5G core behind {{ $labels.backend }} may hold {{ $value }} resources that AFs no longer have."
          action: Clean-up goes on by itself once the core answers. The log names what must be removed by hand.
      - alert: NefgateResourceIdReused
        expr: increase(nefgate_resource_conflicts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The backend of {{ $labels.api }} gave one resource id to two AFs. The second got 502."
          action: Find out whether the backend lost its state and is counting ids from the start.
      - alert: NefgateBackendLeaking
        expr: sum(increase(nefgate_concealed_total{kind="text"}[1h])) > 0
        labels: {severity: info}
        annotations:
          summary: Identifiers or internal addresses were removed from text on its way to an AF.
          action: The AF did not see them. Ask the backend's vendor to keep them out of free text.

  - name: nefgate-notifications
    rules:
      - alert: NefgateNotificationsWaiting
        expr: max(nefgate_notifications_oldest_age_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A notification has waited for {{ $value | humanizeDuration }}."
          action: The dashboard's retries by AF show whose callback is down. Tell that AF.
      - alert: NefgateNotificationsGivenUp
        expr: max(nefgate_notifications_given_up_kept) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} notifications were given up."
          action: List them with `nefgate notifications list`, then `retry` or `drop` them.
      - alert: NefgateResourcesFrozen
        expr: max by (af) (nefgate_resources_frozen) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} resources of {{ $labels.af }} are frozen, and may still act in the network."
          action: See why with `nefgate resources list --forbidden`, then mend the policy or `end` them.
