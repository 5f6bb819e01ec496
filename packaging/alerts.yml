# Prometheus alert rules for parlayd. They expect a scrape job named "parlayd".
# docs/operations.md says what to do about each alert.
groups:
  - name: parlayd
    rules:
      - alert: ParlaydNodeDown
        expr: up{job="parlayd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: ParlaydStoreFailing
        expr: parlayd_ready == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot commit, and refuses messages" }
      - alert: ParlaydLinkDown
        expr: sum by (smsc) (parlayd_smsc_binds) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "No node is bound to {{ $labels.smsc }}" }
      - alert: ParlaydLinkThrottled
        expr: >-
          sum by (smsc) (rate(parlayd_smsc_submits_total{answer=~"retried|unanswered"}[5m]))
          > sum by (smsc) (rate(parlayd_smsc_submits_total{answer="accepted"}[5m]))
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.smsc }} puts off or ignores most messages" }
      - alert: ParlaydBacklogGrowing
        expr: max(parlayd_backlog{queue="sms"}) > 10000 and max(delta(parlayd_backlog{queue="sms"}[15m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} messages wait, and more are coming" }
      - alert: ParlaydManyFailures
        expr: >-
          sum(increase(parlayd_deliveries_total{status!="DeliveredToTerminal"}[15m]))
          > 50 + 0.2 * sum(increase(parlayd_deliveries_total[15m]))
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Over a fifth of the messages are impossible or uncertain" }
      - alert: ParlaydCallbacksParked
        expr: max(parlayd_backlog{queue="parked_callbacks"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} callbacks wait to be replayed" }
      - alert: ParlaydReloadFailed
        expr: increase(parlayd_reloads_total{outcome="failed"}[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has refused its configuration file" }
