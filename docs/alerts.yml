# Example Prometheus rules. They expect every node to be scraped under the job `granary`.
groups:
  - name: granary
    rules:
      - alert: GranaryNodeDown
        expr: up{job="granary"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Its copies are made again elsewhere after `repair_grace`.

      - alert: GranaryNodeCutOff
        expr: granary_stale_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has had no lease for {{ $value | humanizeDuration }}"
          description: It takes no writes and hears of no revocation. Check its path to the catalog.

      - alert: GranaryNodeLost
        expr: max(granary_nodes{state="lost"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} nodes have been away for longer than `repair_grace`"
          description: Bring them back, or run `granary node remove --force`.

      - alert: GranaryDamagedCopies
        expr: granary_damaged_copies > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} damaged copies that are not being repaired"
          description: Check its disk, and whether another node has a sound copy.

      - alert: GranaryDiskFilling
        expr: granary_room_bytes / granary_capacity_bytes < 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its capacity left"
          description: That is after evicting all that it may. Delete files or add capacity.

      - alert: GranaryRequestsFailing
        expr: >
          sum by (instance) (rate(granary_requests_total{status="5xx", front!="other"}[5m]))
          / sum by (instance) (rate(granary_requests_total{front!="other"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its requests"

      - alert: GranaryWorkerFailing
        expr: granary_failing_workers > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A background loop of {{ $labels.instance }} keeps failing"
          description: Its log names the worker and the error.

      - alert: GranaryConnectionsNearLimit
        expr: granary_connections / granary_max_connections > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is close to `max_connections`"
