# Every instance reports the same site metrics, so those are aggregated by job.
# Test a change with: promtool test rules alerts.test.yml
groups:
  - name: eligd
    rules:
      - alert: EligdDown
        expr: up{job="eligd"} == 0 or absent(up{job="eligd"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot scrape eligd {{ $labels.instance }}."
          runbook: docs/runbook.md#eligddown

      - alert: EligdNotReady
        expr: eligd_ready == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not been ready for 15 minutes."
          runbook: docs/runbook.md#eligdnotready

      - alert: EligdPartitionIncomplete
        expr: eligd_partitions{phase="incomplete"} > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} incomplete partitions, which remove nobody."
          runbook: docs/runbook.md#eligdpartitionincomplete

      - alert: EligdPartitionUnowned
        expr: max by (job) (eligd_unowned_partitions) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} partitions have no owner."
          runbook: docs/runbook.md#eligdpartitionunowned

      - alert: EligdRemovalsGated
        expr: max by (job) (eligd_gated_subjects) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Removals of {{ $value }} subjects wait for other partitions."
          runbook: docs/runbook.md#eligdremovalsgated

      - alert: EligdLagging
        expr: eligd_lag_records > 10000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanize }} records behind."
          runbook: docs/runbook.md#eligdlagging

      - alert: EligdDatabaseDown
        expr: eligd_database_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read its database."
          runbook: docs/runbook.md#eligddatabasedown

      - alert: EligdRequirementBroken
        expr: max by (job, requirement) (eligd_requirement_broken) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The requirement {{ $labels.requirement }} is broken, and removes and vetoes nobody."
          runbook: docs/runbook.md#eligdrequirementbroken

      - alert: EligdHoldOpen
        expr: max by (job) (eligd_holds) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} holds wait for a decision."
          runbook: docs/runbook.md#eligdholdopen

      - alert: EligdEveryoneInDoubt
        expr: max by (job) (eligd_doubts{scope="everyone"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "All removals are held by a doubt."
          runbook: docs/runbook.md#eligdeveryoneindoubt

      - alert: EligdSubjectsInDoubt
        expr: max by (job) (eligd_doubts{scope="subject"}) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Removals of {{ $value }} subjects are held by a doubt."
          runbook: docs/runbook.md#eligdsubjectsindoubt

      - alert: EligdCommandUnconfirmed
        expr: max by (job) (eligd_oldest_unconfirmed_command_age_seconds) > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A removal has been unconfirmed for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#eligdcommandunconfirmed

      - alert: EligdOutboxStuck
        expr: max by (job, channel) (eligd_oldest_unsent_message_age_seconds) > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A message has waited in the {{ $labels.channel }} outbox for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#eligdoutboxstuck

      - alert: EligdSnapshotOld
        expr: min by (job) (eligd_snapshot_age_seconds) > 2 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The last snapshot is {{ $value | humanizeDuration }} old."
          runbook: docs/runbook.md#eligdsnapshotold

      - alert: EligdFullSyncFailed
        expr: max by (job) (eligd_full_sync_failed) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The last full sync failed."
          runbook: docs/runbook.md#eligdfullsyncfailed

      - alert: EligdSnapshotDrift
        expr: max by (job) (eligd_snapshot_drift) > 100
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "The last snapshot had to repair {{ $value | humanize }} facts."
          runbook: docs/runbook.md#eligdsnapshotdrift

      - alert: EligdChecksUnknown
        expr: >-
          sum by (job) (rate(eligd_checks_total{verdict="unknown"}[10m]))
          / sum by (job) (rate(eligd_checks_total[10m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of checks answer unknown."
          runbook: docs/runbook.md#eligdchecksunknown

      - alert: EligdReloadRefused
        expr: eligd_config_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration."
          runbook: docs/runbook.md#eligdreloadrefused

      - alert: EligdWorkFailing
        expr: rate(eligd_errors_total[10m]) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps failing at {{ $labels.work }}."
          runbook: docs/runbook.md#eligdworkfailing

      - alert: EligdRemovalsFlagged
        expr: max by (job) (eligd_flagged_removals) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} removals seem to have been wrong."
          runbook: docs/runbook.md#eligdremovalsflagged

      - alert: EligdNoEvents
        expr: min by (job) (eligd_last_event_age_seconds) > 3 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The last event is {{ $value | humanizeDuration }} old."
          runbook: docs/runbook.md#eligdnoevents

      - alert: EligdSubjectWaiting
        expr: max by (job) (eligd_oldest_waiting_subject_age_seconds) > 1800
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A subject in violation has waited {{ $value | humanizeDuration }} to be judged."
          runbook: docs/runbook.md#eligdsubjectwaiting

      - alert: EligdRequirementUnused
        expr: max by (job, requirement) (eligd_requirement_unused) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.requirement }} protects no group."
          runbook: docs/runbook.md#eligdrequirementunused

      - alert: EligdUndelivered
        expr: max by (job, channel) (eligd_undelivered_messages) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} messages on {{ $labels.channel }} were refused."
          runbook: docs/runbook.md#eligdundelivered

      - alert: EligdGrouperStalled
        expr: max by (job, place) (eligd_grouper_wait_seconds) > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A change has waited {{ $value | humanizeDuration }} in Grouper's {{ $labels.place }}."
          runbook: docs/runbook.md#eligdgrouperstalled
