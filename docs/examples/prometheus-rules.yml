# Alerting rules for any number of ringwatch sites, scraped as the job "ringwatch".
# ringwatch has already confirmed its own alerts, so their rules need no "for".
groups:
  - name: ringwatch
    rules:
      - alert: RingAlarm
        expr: ringwatch_alerts{level="alarm"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}, ring {{ $labels.ring }}: {{ $value }} open alarm(s)"

      - alert: RingWarning
        expr: ringwatch_alerts{level="warning"} > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}, ring {{ $labels.ring }}: {{ $value }} open warning(s)"

      - alert: RingMissedAlarm
        expr: ringwatch_missed_alarms > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}, ring {{ $labels.ring }}: an alarm cleared unacknowledged"

      - alert: RingStale
        expr: ringwatch_ring_stale == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}, ring {{ $labels.ring }}: no new epochs"

      - alert: RingBlind
        expr: ringwatch_ring_blind == 1 or ringwatch_unwatched_points > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}, ring {{ $labels.ring }}: movement would not be noticed"

      - alert: RingwatchUnreachable
        expr: up{job="ringwatch"} == 0 or absent(up{job="ringwatch"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "ringwatch cannot be scraped at {{ $labels.instance }}"

      - alert: RingwatchDaemonDown
        expr: ringwatch_daemon_running == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the daemon is not running"

      - alert: RingwatchBrokerLost
        expr: ringwatch_mqtt_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: no connection to the MQTT broker"

      - alert: RingwatchCannotNotify
        expr: ringwatch_notifier_running == 0 or ringwatch_notify_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: notifications do not get through"
