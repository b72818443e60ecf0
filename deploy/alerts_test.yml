# Run with: promtool test rules deploy/alerts_test.yml
# Time starts at zero.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a job is overdue after its deadline, and not after a restart or when it is off
    interval: 1m
    input_series:
      # Verification never finishes in one of two processes. Retention has restarted, and the archive is off.
      - {series: 'annal_job_deadline_timestamp_seconds{instance="a", name="verify"}', values: 3660x180}
      - {series: 'annal_job_deadline_timestamp_seconds{instance="b", name="verify"}', values: 3660+60x180}
      - {series: 'annal_job_deadline_timestamp_seconds{instance="a", name="retention"}', values: 90000x180}
      - {series: 'annal_retention_last_success_timestamp_seconds{instance="a"}', values: 0x180}
    alert_rule_test:
      - {eval_time: 70m, alertname: AnnalJobOverdue}
      - eval_time: 3h
        alertname: AnnalJobOverdue
        exp_alerts:
          - exp_labels: {severity: warning, name: verify}
            exp_annotations: {summary: The verify job has not finished a round in time}

  - name: a pause by a failure alerts soon, and one on request after a day
    interval: 1m
    input_series:
      - {series: 'annal_destinations_paused{instance="a", cause="failure"}', values: 0x10 1x20 0x1500}
      - {series: 'annal_destinations_paused{instance="a", cause="request"}', values: 1x1500}
    alert_rule_test:
      - {eval_time: 10m, alertname: AnnalDestinationPaused}
      - eval_time: 20m
        alertname: AnnalDestinationPaused
        exp_alerts:
          - exp_labels: {severity: warning, cause: failure}
            exp_annotations: {summary: A failure has paused a destination}
      - {eval_time: 1h, alertname: AnnalDestinationPaused}
      - eval_time: 25h
        alertname: AnnalDestinationPaused
        exp_alerts:
          - exp_labels: {severity: info, cause: request}
            exp_annotations: {summary: A destination has been left paused for a day}

  - name: a destination lags once a record has waited a quarter of an hour
    interval: 1m
    input_series:
      - {series: 'annal_delivery_lag_seconds{instance="a"}', values: 0+60x30 2x30}
      - {series: 'annal_delivery_lag_seconds{instance="b"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 15m, alertname: AnnalDestinationLagging}
      - eval_time: 25m
        alertname: AnnalDestinationLagging
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Events have been waiting for a destination for more than 15 minutes}
      - {eval_time: 35m, alertname: AnnalDestinationLagging}

  - name: the other rules are quiet for half an hour of health, and fire when all goes wrong
    interval: 1m
    input_series:
      - {series: 'up{job="annal", instance="a"}', values: 1x30 0x60}
      - {series: annal_verify_failing_tenants, values: 0x30 1x60}
      - {series: 'annal_stream_fill_ratio{stream="raw"}', values: 0.5x30 0.9x60}
      - {series: 'annal_failures_total{stage="sink"}', values: 0x30 0+10x60}
      - {series: 'annal_stalled_partitions{stage="sink"}', values: 0x30 1x60}
      - {series: annal_clickhouse_servers_down, values: 0x30 1x60}
      - {series: 'annal_sink_lag_seconds_bucket{le="1"}', values: 0+100x30 3000x60}
      - {series: 'annal_sink_lag_seconds_bucket{le="60"}', values: 0+100x91}
      - {series: 'annal_sink_lag_seconds_bucket{le="+Inf"}', values: 0+100x91}
      - {series: 'annal_http_requests_total{status="200"}', values: 0+100x91}
      - {series: 'annal_http_requests_total{status="503"}', values: 0x30 0+10x60}
      - {series: annal_rejects_total, values: 0x30 0+1x60}
      - {series: annal_delivery_set_aside_total, values: 0x30 0+1x60}
      - {series: annal_refilled_total, values: 0x30 0+1x60}
      - {series: annal_delivery_failures_total, values: 0x30 0+5x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - {labels: '{alertname="AnnalDown"}', value: 1}
          - {labels: '{alertname="AnnalLogDoesNotVerify"}', value: 1}
          - {labels: '{alertname="AnnalStreamFilling"}', value: 1}
          - {labels: '{alertname="AnnalStageFailing"}', value: 1}
          - {labels: '{alertname="AnnalStageStalled"}', value: 1}
          - {labels: '{alertname="AnnalClickHouseServerDown"}', value: 1}
          - {labels: '{alertname="AnnalEventsAreLate"}', value: 1}
          - {labels: '{alertname="AnnalRequestsFailing"}', value: 1}
          - {labels: '{alertname="AnnalRejects"}', value: 1}
          - {labels: '{alertname="AnnalEventsSetAside"}', value: 1}
          - {labels: '{alertname="AnnalRecordsRefilled"}', value: 1}
          - {labels: '{alertname="AnnalDeliveriesFailing"}', value: 1}
