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

      - alert: GranaryFilesWithoutCopy
        expr: max(granary_files_at_risk{risk="no_copy"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} files have no copy on a node that is up"
          description: "`granary status --at-risk` names them. Bring their nodes back."

      - alert: GranaryFilesBelowMinimum
        expr: max(granary_files_at_risk{risk="below_minimum"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} files have fewer copies than their minimum"
          description: "`granary status` says which, and when repair starts."

      - alert: GranaryCatalogNotSynchronous
        expr: granary_catalog_synchronous == 0 and granary_catalog_hosts > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The catalog has no synchronous standby
          description: Losing its primary can lose acknowledged changes. Set `synchronous_standby_names`.

      - alert: GranaryCatalogStandbyMissing
        expr: granary_catalog_standbys < granary_catalog_hosts - 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value }} of the catalog's standbys follow its primary
          description: Check the missing member's log. With none left, writes stop.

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
