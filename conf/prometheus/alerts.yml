# `promtool test rules alerts_test.yml` checks these.
groups:
  - name: evenkeel
    rules:
      - alert: EvenkeelUnreachable
        expr: up{job="evenkeel"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: EvenkeelWedged
        expr: evenkeel_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is unhealthy; its log names the subsystem"

      - alert: EvenkeelUpstreamEmpty
        expr: evenkeel_upstream_eligible_backends == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.upstream }} has no eligible backend"

      # One that an operator has drained or disabled is expected to be down.
      - alert: EvenkeelBackendDown
        expr: evenkeel_backend_healthy == 0 unless evenkeel_backend_ready == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.upstream }}@{{ $labels.backend }} is out; evenkeel status says why"

      - alert: EvenkeelBackendKeepsBeingEjected
        expr: sum without (reason) (increase(evenkeel_backend_ejections_total[15m])) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.upstream }}@{{ $labels.backend }} keeps failing live traffic"

      - alert: EvenkeelBackendDegraded
        expr: evenkeel_backend_share < 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.upstream }}@{{ $labels.backend }} does worse than its peers; evenkeel status says how"

      # Over 100 ms, and three times as slow as the upstream's quickest backend.
      - alert: EvenkeelBackendSlow
        expr: |
          rate(evenkeel_backend_response_seconds_sum[5m]) / rate(evenkeel_backend_response_seconds_count[5m]) > 0.1
            > on (instance, upstream) group_left 3 * min by (instance, upstream) (
              rate(evenkeel_backend_response_seconds_sum[5m]) / rate(evenkeel_backend_response_seconds_count[5m]) >= 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.upstream }}@{{ $labels.address }} is much slower than its peers"

      - alert: EvenkeelTwoPrimaries
        expr: evenkeel_backend_rival_primary == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.upstream }}@{{ $labels.backend }} claims to be the primary beside the one in use"

      - alert: EvenkeelManyErrors
        expr: >-
          sum without (code, listener) (rate(evenkeel_requests_total{code="5xx"}[5m]))
          / sum without (code, listener) (rate(evenkeel_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests to {{ $labels.upstream }} get 5xx"

      - alert: EvenkeelKillSwitchOn
        expr: evenkeel_kill_switch_active == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turns all new traffic away"

      - alert: EvenkeelReloadFailed
        expr: evenkeel_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config, and serves the one before"

      - alert: EvenkeelCertificateExpiring
        expr: evenkeel_certificate_expiry_timestamp_seconds{name=""} - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} has less than 14 days left"

      - alert: EvenkeelCertificateFilesRefused
        expr: evenkeel_certificate_files_refused > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use changed certificate files, and serves the old ones"

      - alert: EvenkeelAcmeFailing
        expr: evenkeel_acme_failing == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} cannot get a new certificate"

      # Some profiles last only six days, so these cannot have the 14 days of a file.
      - alert: EvenkeelAcmeCertificateExpiring
        expr: evenkeel_certificate_expiry_timestamp_seconds{name!=""} - time() < 36 * 3600
        labels: {severity: critical}
        annotations:
          summary: "The certificate for {{ $labels.name }} has less than 36 hours left"

      - alert: EvenkeelOverloaded
        expr: evenkeel_loop_lag_seconds > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.thread }} on {{ $labels.instance }} runs late"

      - alert: EvenkeelLosingLogs
        expr: increase(evenkeel_log_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines"

      - alert: EvenkeelCannotStoreState
        expr: increase(evenkeel_state_file_writes_total{result="failure"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state file"

      - alert: EvenkeelDiscoveryFailing
        expr: evenkeel_discovery_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps an old list of backends for {{ $labels.upstream }}: {{ $labels.reason }}"

      - alert: EvenkeelClusterOutOfReach
        expr: evenkeel_cluster_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach NATS, and goes by its own view"

      - alert: EvenkeelConfigsDiffer
        expr: evenkeel_cluster_nodes_with_other_config > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has another config than some of its cluster"
