rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a scrape fails
    interval: 1m
    input_series:
      - series: 'up{job="evenkeel", instance="lb"}'
        values: 1 0 0 0
    alert_rule_test:
      - alertname: EvenkeelUnreachable
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelUnreachable
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: evenkeel, instance: lb}
            exp_annotations: {summary: "lb cannot be scraped"}

  - name: a wedge
    interval: 1m
    input_series:
      - series: 'evenkeel_healthy{instance="lb"}'
        values: 1 0 0
    alert_rule_test:
      - alertname: EvenkeelWedged
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelWedged
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: lb}
            exp_annotations: {summary: "lb is unhealthy; its log names the subsystem"}

  - name: a share stays low
    interval: 1m
    input_series:
      - series: 'evenkeel_backend_share{upstream="api", backend="a:1"}'
        values: 1 0.25 1 0.02x6
    alert_rule_test:
      - alertname: EvenkeelBackendDegraded
        eval_time: 7m
        exp_alerts: []
      - alertname: EvenkeelBackendDegraded
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, upstream: api, backend: "a:1"}
            exp_annotations: {summary: "api@a:1 does worse than its peers; evenkeel status says how"}

  - name: a second primary appears
    interval: 1m
    input_series:
      - series: 'evenkeel_backend_rival_primary{upstream="db", backend="b:1"}'
        values: 0 1
    alert_rule_test:
      - alertname: EvenkeelTwoPrimaries
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, upstream: db, backend: "b:1"}
            exp_annotations: {summary: "db@b:1 claims to be the primary beside the one in use"}

  - name: an upstream empties
    interval: 1m
    input_series:
      - series: 'evenkeel_upstream_eligible_backends{upstream="api"}'
        values: 3 1 0 0
    alert_rule_test:
      - alertname: EvenkeelUpstreamEmpty
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelUpstreamEmpty
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, upstream: api}
            exp_annotations: {summary: "api has no eligible backend"}

  - name: of two dead backends, one was drained
    interval: 1m
    input_series:
      - series: 'evenkeel_backend_healthy{upstream="api", backend="a:80"}'
        values: 1 0 0
      - series: 'evenkeel_backend_ready{upstream="api", backend="a:80"}'
        values: 1 1 1
      - series: 'evenkeel_backend_healthy{upstream="api", backend="b:80"}'
        values: 1 0 0
      - series: 'evenkeel_backend_ready{upstream="api", backend="b:80"}'
        values: 0 0 0
    alert_rule_test:
      - alertname: EvenkeelBackendDown
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelBackendDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, upstream: api, backend: "a:80"}
            exp_annotations: {summary: "api@a:80 is out; evenkeel status says why"}

  - name: relapses
    interval: 1m
    input_series:
      - series: 'evenkeel_backend_ejections_total{upstream="api", backend="a:80", reason="status"}'
        values: 0 1 1 1 2 3 4
    alert_rule_test:
      - alertname: EvenkeelBackendKeepsBeingEjected
        eval_time: 3m
        exp_alerts: []
      - alertname: EvenkeelBackendKeepsBeingEjected
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, upstream: api, backend: "a:80"}
            exp_annotations: {summary: "api@a:80 keeps failing live traffic"}

  - name: a tenth of requests fail
    interval: 1m
    input_series:
      - series: 'evenkeel_requests_total{upstream="api", code="2xx"}'
        values: 0+90x10
      - series: 'evenkeel_requests_total{upstream="api", code="5xx"}'
        values: 0+10x10
    alert_rule_test:
      - alertname: EvenkeelManyErrors
        eval_time: 3m
        exp_alerts: []
      - alertname: EvenkeelManyErrors
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, upstream: api}
            exp_annotations: {summary: "10% of requests to api get 5xx"}

  - name: the kill switch stays on
    interval: 1m
    input_series:
      - series: 'evenkeel_kill_switch_active{instance="lb"}'
        values: 1x6
    alert_rule_test:
      - alertname: EvenkeelKillSwitchOn
        eval_time: 4m
        exp_alerts: []
      - alertname: EvenkeelKillSwitchOn
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb turns all new traffic away"}

  - name: a refused config stays unmended
    interval: 1m
    input_series:
      - series: 'evenkeel_config_last_reload_successful{instance="lb"}'
        values: 0x6
    alert_rule_test:
      - alertname: EvenkeelReloadFailed
        eval_time: 4m
        exp_alerts: []
      - alertname: EvenkeelReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb refused its config, and serves the one before"}

  - name: a certificate has 14 days and two minutes left
    interval: 1m
    input_series:
      - series: 'evenkeel_certificate_expiry_timestamp_seconds{file="site.crt"}'
        values: 1209720x4
    alert_rule_test:
      - alertname: EvenkeelCertificateExpiring
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelCertificateExpiring
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, file: site.crt}
            exp_annotations: {summary: "site.crt has less than 14 days left"}

  - name: a renewed key does not match
    interval: 1m
    input_series:
      - series: 'evenkeel_certificate_files_refused{instance="lb"}'
        values: 0 1x7
    alert_rule_test:
      - alertname: EvenkeelCertificateFilesRefused
        eval_time: 5m
        exp_alerts: []
      - alertname: EvenkeelCertificateFilesRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb cannot use changed certificate files, and serves the old ones"}

  - name: an ACME certificate with 38 hours left cannot be renewed
    interval: 1m
    input_series:
      - series: 'evenkeel_acme_failing{name="example.com"}'
        values: 1x130
      - series: 'evenkeel_certificate_expiry_timestamp_seconds{name="example.com"}'
        values: 136800x130
    alert_rule_test:
      - alertname: EvenkeelAcmeFailing
        eval_time: 59m
        exp_alerts: []
      - alertname: EvenkeelAcmeFailing
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, name: example.com}
            exp_annotations: {summary: "example.com cannot get a new certificate"}
      - alertname: EvenkeelCertificateExpiring
        eval_time: 61m
        exp_alerts: []
      - alertname: EvenkeelAcmeCertificateExpiring
        eval_time: 119m
        exp_alerts: []
      - alertname: EvenkeelAcmeCertificateExpiring
        eval_time: 121m
        exp_alerts:
          - exp_labels: {severity: critical, name: example.com}
            exp_annotations: {summary: "The certificate for example.com has less than 36 hours left"}

  - name: one backend takes 400 ms, and its peer 110
    interval: 1m
    input_series:
      - series: 'evenkeel_backend_response_seconds_sum{instance="lb", upstream="app", address="a:80"}'
        values: 0+40x20
      - series: 'evenkeel_backend_response_seconds_sum{instance="lb", upstream="app", address="b:80"}'
        values: 0+11x20
      - series: 'evenkeel_backend_response_seconds_count{instance="lb", upstream="app", address="a:80"}'
        values: 0+100x20
      - series: 'evenkeel_backend_response_seconds_count{instance="lb", upstream="app", address="b:80"}'
        values: 0+100x20
    alert_rule_test:
      - alertname: EvenkeelBackendSlow
        eval_time: 10m
        exp_alerts: []
      - alertname: EvenkeelBackendSlow
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb, upstream: app, address: "a:80"}
            exp_annotations: {summary: "app@a:80 is much slower than its peers"}

  - name: a worker lags
    interval: 1m
    input_series:
      - series: 'evenkeel_loop_lag_seconds{instance="lb", thread="ek-worker-0"}'
        values: 0.01 0.2x7
    alert_rule_test:
      - alertname: EvenkeelOverloaded
        eval_time: 4m
        exp_alerts: []
      - alertname: EvenkeelOverloaded
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb, thread: ek-worker-0}
            exp_annotations: {summary: "ek-worker-0 on lb runs late"}

  - name: lines are dropped
    interval: 1m
    input_series:
      - series: 'evenkeel_log_dropped_total{instance="lb"}'
        values: 5 5 9
    alert_rule_test:
      - alertname: EvenkeelLosingLogs
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelLosingLogs
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb drops log lines"}

  - name: writes fail
    interval: 1m
    input_series:
      - series: 'evenkeel_state_file_writes_total{instance="lb", result="failure"}'
        values: 0 0 9
    alert_rule_test:
      - alertname: EvenkeelCannotStoreState
        eval_time: 1m
        exp_alerts: []
      - alertname: EvenkeelCannotStoreState
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb, result: failure}
            exp_annotations: {summary: "lb cannot write its state file"}

  - name: a discovery URL stays away
    interval: 1m
    input_series:
      - series: 'evenkeel_discovery_failing{instance="lb", upstream="api", reason="unreachable"}'
        values: 0 1x6
    alert_rule_test:
      - alertname: EvenkeelDiscoveryFailing
        eval_time: 5m
        exp_alerts: []
      - alertname: EvenkeelDiscoveryFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb, upstream: api, reason: unreachable}
            exp_annotations: {summary: "lb keeps an old list of backends for api: unreachable"}

  - name: NATS stays away
    interval: 1m
    input_series:
      - series: 'evenkeel_cluster_connected{instance="lb"}'
        values: 1 0x3
    alert_rule_test:
      - alertname: EvenkeelClusterOutOfReach
        eval_time: 2m
        exp_alerts: []
      - alertname: EvenkeelClusterOutOfReach
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb cannot reach NATS, and goes by its own view"}

  - name: a rollout stops halfway
    interval: 1m
    input_series:
      - series: 'evenkeel_cluster_nodes_with_other_config{instance="lb"}'
        values: 1x16
    alert_rule_test:
      - alertname: EvenkeelConfigsDiffer
        eval_time: 10m
        exp_alerts: []
      - alertname: EvenkeelConfigsDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lb}
            exp_annotations: {summary: "lb has another config than some of its cluster"}
