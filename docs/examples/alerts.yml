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
        expr: fairlock_finding_active{kind=~"stall|deadlock|starvation|stopped_holder|segment_lost"} == 1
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

      # It counts at a bucket's bound, since a quantile is only a guess between two of them.
      - alert: FairlockLongWaits
        expr: |
          increase(fairlock_wait_seconds_bucket{le=~"60(.0)?"}[1h])
            < ignoring(le) 0.99 * increase(fairlock_wait_seconds_count[1h])
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Over one request in 100 for {{ $labels.lock }} waits over a minute"

      # The threshold is the lock's own --long-hold, or else the daemon's.
      - alert: FairlockLongHold
        expr: fairlock_finding_active{kind="long_hold"} == 1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.lock }} has been held for too long"

      - alert: FairlockJobsFailing
        expr: |
          sum without(outcome) (increase(fairlock_requests_total{outcome=~"failed|killed|overstayed|died"}[2h])) > 0
            unless time() - fairlock_last_success_timestamp_seconds < 2 * 3600
        labels: {severity: ticket}
        annotations:
          summary: "Jobs under {{ $labels.lock }} fail, and none has succeeded for two hours"

      - alert: FairlockJobsSkipped
        expr: |
          sum without(outcome) (increase(fairlock_requests_total{outcome=~"busy|timed_out"}[2h])) > 0
            unless ignoring(outcome) increase(fairlock_requests_total{outcome="ok"}[2h]) > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "Requests for {{ $labels.lock }} give up, and none has succeeded for two hours"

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
