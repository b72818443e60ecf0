# Prometheus rules. They assume the scrape job "annal". docs/operations.md says what to do about each.
groups:
  - name: annal
    rules:
      - alert: AnnalDown
        expr: up{job="annal"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: An Annal process does not answer}
      - alert: AnnalLogDoesNotVerify
        expr: max(annal_verify_failing_tenants) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Stored records are changed or missing"}
      - alert: AnnalStreamFilling
        expr: max by (stream) (annal_stream_fill_ratio) > 0.8
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.stream }} stream is nearly full"}
      - alert: AnnalStageFailing
        expr: sum by (stage) (increase(annal_failures_total[5m])) > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.stage }} stage keeps starting again"}
      - alert: AnnalStageStalled
        expr: max by (stage) (annal_stalled_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.stage }} stage has work and makes no progress"}
      - alert: AnnalClickHouseServerDown
        expr: max(annal_clickhouse_servers_down) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: A server of the ClickHouse cluster does not answer}
      - alert: AnnalEventsAreLate
        expr: >-
          histogram_quantile(0.99, sum by (le) (rate(annal_enrich_lag_seconds_bucket[5m]))) > 10 or
          histogram_quantile(0.99, sum by (le) (rate(annal_sink_lag_seconds_bucket[5m]))) > 10
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Events take more than ten seconds to become readable}
      - alert: AnnalRequestsFailing
        expr: sum(rate(annal_http_requests_total{status=~"5.."}[5m])) / sum(rate(annal_http_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations: {summary: More than 1% of requests fail}
      - alert: AnnalRejects
        expr: sum(increase(annal_rejects_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: A producer publishes events that cannot be accepted}
      - alert: AnnalRecordsRefilled
        expr: sum(increase(annal_refilled_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: ClickHouse lost records that it had acknowledged}
      - alert: AnnalJobOverdue
        expr: min by (name) (annal_job_deadline_timestamp_seconds) < time()
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.name }} job has not finished a round in time"}
      - alert: AnnalDestinationPaused
        expr: sum by (cause) (annal_destinations_paused{cause="failure"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A failure has paused a destination}
      - alert: AnnalDestinationPaused
        expr: sum by (cause) (annal_destinations_paused{cause="request"}) > 0
        for: 1d
        labels: {severity: info}
        annotations: {summary: A destination has been left paused for a day}
      - alert: AnnalDestinationLagging
        expr: max(annal_delivery_lag_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Events have been waiting for a destination for more than 15 minutes}
      - alert: AnnalEventsSetAside
        expr: sum(increase(annal_delivery_set_aside_total[1h])) > 0
        labels: {severity: info}
        annotations: {summary: A destination has gone on without some events}
      - alert: AnnalDeliveriesFailing
        expr: sum(increase(annal_delivery_failures_total[30m])) > 20
        for: 30m
        labels: {severity: info}
        annotations: {summary: A destination has been failing for an hour}
