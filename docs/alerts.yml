# Example Prometheus alert rules for fairlock. Tune the thresholds to your jobs.
groups:
  - name: fairlock
    rules:
      - alert: FairlockExclusionBroken
        expr: fairlock_findings_total{kind=~"overlap|overtake"} > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.lock }}: has something written to its segment?"

      - alert: FairlockStuck
        expr: fairlock_finding_active{kind=~"stall|deadlock|starvation|segment_lost"} == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.lock }}"

      - alert: FairlockUnrepaired
        expr: fairlock_consistent == 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "A holder of {{ $labels.lock }} died inside, and nobody has repaired it"

      - alert: FairlockLongWaits
        expr: histogram_quantile(0.99, rate(fairlock_wait_seconds_bucket[10m])) > 60
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "One request in 100 for {{ $labels.lock }} waits over a minute"

      - alert: FairlockAuditIncomplete
        expr: increase(fairlock_namespace_unaudited_intervals_total[10m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Intervals went unaudited on {{ $labels.instance }}"

      - alert: FairlockDaemonDown
        expr: fairlock_daemon_up == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Nothing audits the locks on {{ $labels.instance }}"
