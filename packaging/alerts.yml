# Example rules for Prometheus, for nodes that it scrapes as job "vdisk".
groups:
  - name: vdisk
    rules:
      - alert: VdiskDown
        expr: up{job="vdisk"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "vdisk on {{ $labels.instance }} does not answer"}
      - alert: VdiskFailed
        expr: vdisk_health == 2
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot write; see 'vdisk status'"}
      - alert: VdiskDegraded
        expr: vdisk_health == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is degraded; see 'vdisk status'"}
      - alert: VdiskPartFailed
        expr: vdisk_problems{cause=~"drive|disk|damage|metadata|store_folder|socket"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has a {{ $labels.cause }} problem; see 'vdisk status'"}
      - alert: VdiskRunningOut
        expr: vdisk_problems{cause=~"drive_full|resources"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} turns work away ({{ $labels.cause }}); see 'vdisk status'"}
      - alert: VdiskBackgroundWorkStuck
        expr: vdisk_problems{cause=~"gc|scrub|snapshot"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.cause }} on {{ $labels.instance }} fails or skips work; see 'vdisk status'"}
      - alert: VdiskClusterIncomplete
        expr: vdisk_problems{cause=~"node|etcd|copies"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} reports trouble with {{ $labels.cause }}; see 'vdisk status'"}
      - alert: VdiskDisksUnlisted
        expr: vdisk_disks_listed == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot list its disks, so their alerts are silent"}
      - alert: VdiskDataAtRisk
        expr: vdisk_one_copy_groups + vdisk_unreadable_groups > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} extent groups have one copy, or none"}
      - alert: VdiskRepairStuck
        expr: vdisk_repair_backlog_bytes > 0 and delta(vdisk_repair_backlog_bytes[30m]) >= 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The repair backlog is not shrinking"}
      - alert: VdiskDriveFilling
        expr: vdisk_drive_free_bytes / vdisk_drive_size_bytes < 0.15
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.drive }} on {{ $labels.instance }} is over 85% full"}
      - alert: VdiskRequestsFail
        expr: increase(vdisk_disk_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Requests to disk {{ $labels.disk }} fail"}
      - alert: VdiskSlow
        expr: histogram_quantile(0.99, rate(vdisk_request_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One {{ $labels.op }} in 100 takes over 0.5 s on {{ $labels.instance }}"}
      - alert: VdiskMirrorLags
        expr: vdisk_mirror_lag_seconds > 3600
        labels: {severity: warning}
        annotations: {summary: "The copy of {{ $labels.disk }} is over an hour old"}
