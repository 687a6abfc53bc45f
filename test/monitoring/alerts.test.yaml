rule_files: [../../deploy/prometheus/alerts.yaml]
tests:
  - name: a healthy router raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="ntptc"}', values: 1x120 }
      - { series: 'ntptc_port_attached{port="a"}', values: 1x30 0 1x88 }
      - { series: 'ntptc_port_repairs_total{port="a"}', values: 0x30 1x89 }
      - { series: ntptc_config_reload_successful, values: 1x120 }
      - { series: 'ntptc_packets_total{port="a",result="corrected"}', values: 0+100x120 }
      - { series: 'ntptc_packets_total{port="a",result="over_limit"}', values: 0+1x120 }
      - { series: 'ntptc_packets_total{port="never",result="corrected"}', values: 0x120 }
      - { series: 'ntptc_packets_total{port="never",result="no_field"}', values: 0+9x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="a",le="0.000008192"}', values: 0+95x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="a",le="0.033554432"}', values: 0+100x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="a",le="+Inf"}', values: 0+100x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="idle",le="0.000008192"}', values: 0+0x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="idle",le="0.033554432"}', values: 0+0x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="idle",le="+Inf"}', values: 0+0x120 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 2h, exp_samples: [] }

  - name: a router whose clients have all moved to authenticated NTP raises nothing
    interval: 1m
    input_series:
      - { series: 'ntptc_packets_total{port="lan",result="corrected"}', values: 0+10x30 300x89 }
      - { series: 'ntptc_packets_total{port="lan",result="held"}', values: 0+100x120 }
      - { series: 'ntptc_packets_total{port="lan",result="overdue"}', values: 0+50x120 }
      - { series: 'ntptc_packets_total{port="lan",result="over_budget"}', values: 0+2x120 }
      - { series: 'ntptc_packets_total{port="wan",result="corrected"}', values: 0+10x30 300x89 }
      - { series: 'ntptc_packets_total{port="wan",result="authenticated"}', values: 0+150x120 }
      - { series: 'ntptc_packets_total{port="wan",result="no_field"}', values: 0+10x120 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 2h, exp_samples: [] }

  - name: holds excuse only the results of their requests, and only on their own router
    interval: 1m
    input_series:
      - { series: 'ntptc_packets_total{instance="1",port="a",result="held"}', values: 0+10x120 }
      - {
          series: 'ntptc_packets_total{instance="1",port="b",result="corrected"}',
          values: 0+9x30 270x89,
        }
      - { series: 'ntptc_packets_total{instance="1",port="b",result="no_state"}', values: 0+10x120 }
      - {
          series: 'ntptc_packets_total{instance="2",port="c",result="corrected"}',
          values: 0+9x30 270x89,
        }
      - { series: 'ntptc_packets_total{instance="2",port="c",result="no_field"}', values: 0+10x120 }
    promql_expr_test:
      - expr: sum by (alertname, port) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{alertname="NtptcCorrectionsStopped",port="b"}', value: 1 }
          - { labels: '{alertname="NtptcCorrectionsStopped",port="c"}', value: 1 }

  - name: refused holds are measured against the responses to hold, not against all packets
    interval: 1m
    input_series:
      - { series: 'ntptc_packets_total{port="a",result="corrected"}', values: 0+1000x120 }
      - { series: 'ntptc_packets_total{port="a",result="held"}', values: 0+10x120 }
      - { series: 'ntptc_packets_total{port="a",result="over_budget"}', values: 0+1x120 }
      - { series: 'ntptc_packets_total{port="b",result="cannot_hold"}', values: 0+1x120 }
    promql_expr_test:
      - expr: sum by (alertname, port) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{alertname="NtptcHoldsRefused",port="a"}', value: 1 }
          - { labels: '{alertname="NtptcHoldsRefused",port="b"}', value: 1 }

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="ntptc",instance="r1"}', values: 0x120 }
      - { series: 'ntptc_port_attached{port="a"}', values: 0x120 }
      - { series: 'ntptc_port_repairs_total{port="b"}', values: 0+1x120 }
      - { series: ntptc_config_reload_successful, values: 0x120 }
      - { series: 'ntptc_packets_total{port="c",result="corrected"}', values: 0+10x30 300x89 }
      - { series: 'ntptc_packets_total{port="c",result="no_field"}', values: 0+10x120 }
      - { series: 'ntptc_packets_total{port="d",result="corrected"}', values: 0+10x120 }
      - { series: 'ntptc_packets_total{port="d",result="over_limit"}', values: 0+2x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="e",le="0.000008192"}', values: 0+80x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="e",le="0.033554432"}', values: 0+100x120 }
      - { series: 'ntptc_uncounted_seconds_bucket{port="e",le="+Inf"}', values: 0+100x120 }
      - { series: 'ntptc_packets_total{port="h",result="no_field"}', values: 0+10x120 }
      - { series: 'ntptc_without_role_total{port="h"}', values: 0+10x120 }
      - { series: 'ntptc_without_role_total{port="d"}', values: 0+1x120 }
      - { series: 'ntptc_warning{port="w",code="stack_too_deep"}', values: 1x120 }
      - { series: 'ntptc_warning{port="x",code="xdp_bypasses_stack"}', values: 1x120 }
      - { series: 'ntptc_port_queue_beyond{port="g"}', values: 1x120 }
      - { series: 'ntptc_port_queue_beyond{port="burst"}', values: 0x110 1 1 0x7 }
      - { series: 'ntptc_tracked_total{port="f"}', values: 0+10x120 }
      - { series: 'ntptc_unseen_total{port="f"}', values: 0+9x120 }
      - { series: 'ntptc_port_queue_counted{port="f"}', values: 0x120 }
      - { series: 'ntptc_tracked_total{port="lossy"}', values: 0+100x120 }
      - { series: 'ntptc_unseen_total{port="lossy"}', values: 0+5x120 }
      - { series: 'ntptc_port_queue_counted{port="lossy"}', values: 0x120 }
    promql_expr_test:
      - expr: sum by (alertname, port) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{alertname="NtptcPacketsUnseen",port="f"}', value: 1 }
          - { labels: '{alertname="NtptcQueueBeyondPort",port="g"}', value: 1 }
          - { labels: '{alertname="NtptcRoleMissing",port="h"}', value: 1 }
          - { labels: '{alertname="NtptcGaveWay",port="w"}', value: 1 }
          - { labels: '{alertname="NtptcDown"}', value: 1 }
          - { labels: '{alertname="NtptcPortDetached",port="a"}', value: 1 }
          - { labels: '{alertname="NtptcPortKeepsBreaking",port="b"}', value: 1 }
          - { labels: '{alertname="NtptcReloadFailed"}', value: 1 }
          - { labels: '{alertname="NtptcCorrectionsStopped",port="c"}', value: 1 }
          - { labels: '{alertname="NtptcCorrectionsRefused",port="d"}', value: 1 }
          - { labels: '{alertname="NtptcDelayUncounted",port="e"}', value: 1 }
