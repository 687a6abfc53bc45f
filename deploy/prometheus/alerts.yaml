groups:
  - name: ntptc
    rules:
      - alert: NtptcDown
        expr: up{job="ntptc"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: ntptc on {{ $labels.instance }} does not answer, so nothing repairs its ports.

      - alert: NtptcPortDetached
        expr: ntptc_port_attached == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.port }} is not attached; ntptc status says why.'

      - alert: NtptcPortKeepsBreaking
        expr: increase(ntptc_port_repairs_total[30m]) > 5
        labels: { severity: warning }
        annotations:
          summary: Something keeps undoing the set-up of {{ $labels.port }}.

      - alert: NtptcReloadFailed
        expr: ntptc_config_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The last reload failed, and a restart would too; ntptc status says why.

      # The request of a held response counts as authenticated or no_field, and on another port.
      # So while a router holds responses, those two results are no sign of a fault.
      - alert: NtptcCorrectionsStopped
        expr: |
          sum without (protocol, result) (rate(ntptc_packets_total{result=~"corrected|held"}[30m])) == 0
          and
          sum without (protocol, result) (rate(ntptc_packets_total{result="corrected"}[6h])) > 0
          and
          (
            sum without (protocol, result) (rate(ntptc_packets_total{result!~"authenticated|no_field"}[30m])) > 0
            or
            (
              sum without (protocol, result) (rate(ntptc_packets_total[30m])) > 0
              unless ignoring (port)
              sum without (port, protocol, result) (rate(ntptc_packets_total{result="held"}[30m])) > 0
            )
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Timing packets still leave by {{ $labels.port }}, but none is corrected any more.

      - alert: NtptcCorrectionsRefused
        expr: |
          sum without (protocol, result) (rate(ntptc_packets_total{result=~"over_limit|over_round_trip|no_memory"}[15m]))
          > 0.05 * sum without (protocol, result) (rate(ntptc_packets_total[15m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of corrections on {{ $labels.port }} are refused; check its limit.

      # An overdue response is no failure to hold: it was late before ntptc could act.
      - alert: NtptcHoldsRefused
        expr: |
          sum without (protocol, result) (rate(ntptc_packets_total{result=~"over_budget|cannot_hold"}[15m]))
          > 0.05 * sum without (protocol, result) (rate(ntptc_packets_total{result=~"held|overdue|over_budget|cannot_hold"}[15m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of the responses to hold on {{ $labels.port }} cannot be held; ntptc status says why.

      - alert: NtptcDelayUncounted
        expr: histogram_quantile(0.9, rate(ntptc_uncounted_seconds_bucket[15m])) > 100e-6
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Packets wait on {{ $labels.port }} after their correction; ntptc doctor has the fix.

      # Behind a counted queue nothing waits further on, so losing sight of packets does no harm.
      - alert: NtptcPacketsUnseen
        expr: |
          rate(ntptc_unseen_total[30m]) > 0.25 * rate(ntptc_tracked_total[30m])
          and ntptc_port_queue_counted == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Packets that leave by {{ $labels.port }} are not seen at the driver, so their wait is not counted; ntptc status has the fix.

      # The daemon tells a queue on the link from one server's jitter, which the histogram cannot.
      - alert: NtptcQueueBeyondPort
        expr: avg_over_time(ntptc_port_queue_beyond[30m]) > 0.25
        labels: { severity: warning }
        annotations:
          summary: Timing packets wait beyond {{ $labels.port }}, where it cannot be measured; ntptc status says how long, and what to set.

      - alert: NtptcRoleMissing
        expr: |
          rate(ntptc_without_role_total[1h])
          > 0.5 * sum without (protocol, result) (rate(ntptc_packets_total[1h]))
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Most packets leave by {{ $labels.port }} uncorrected for lack of a role; ntptc status says which.

      - alert: NtptcGaveWay
        expr: ntptc_warning{code=~"egress_program_ahead|ingress_program_ahead|crypto_offload|no_high_resolution_timers|stack_too_deep|ingress_qdisc|own_packets_unqueued|ifb_before_queue"}
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Part of ntptc is off on {{ $labels.port }}, since it would do harm; see {{ $labels.code }} on the troubleshooting page.
