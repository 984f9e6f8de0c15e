# Each series is healthy for 30 minutes and then goes wrong. Its alert must be silent at first,
# wait out its `for`, and then fire once, however many instances report the fault.
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="eligd",instance="a"}'
        values: 1+0x29 0+0x90
    alert_rule_test:
      - { alertname: EligdDown, eval_time: 29m }
      - { alertname: EligdDown, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdDown",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",severity="critical"}', value: 1 }]

  # The job has no target at all.
  - interval: 1m
    promql_expr_test:
      - expr: count(ALERTS{alertname="EligdDown",alertstate="firing"})
        eval_time: 10m
        exp_samples: [{ labels: "{}", value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_ready{job="eligd",instance="a"}'
        values: 1+0x29 0+0x90
    alert_rule_test:
      - { alertname: EligdNotReady, eval_time: 29m }
      - { alertname: EligdNotReady, eval_time: 44m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdNotReady",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_partitions{job="eligd",instance="a",phase="incomplete"}'
        values: 0+0x29 2+0x90
      - series: 'eligd_partitions{job="eligd",instance="a",phase="complete"}'
        values: 4+0x29 2+0x90
    alert_rule_test:
      - { alertname: EligdPartitionIncomplete, eval_time: 29m }
      - { alertname: EligdPartitionIncomplete, eval_time: 39m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdPartitionIncomplete",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",phase="incomplete",severity="critical"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_unowned_partitions{job="eligd",instance="a"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdPartitionUnowned, eval_time: 29m }
      - { alertname: EligdPartitionUnowned, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdPartitionUnowned",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="critical"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_gated_subjects{job="eligd",instance="a"}'
        values: 0+0x29 7+0x90
    alert_rule_test:
      - { alertname: EligdRemovalsGated, eval_time: 29m }
      - { alertname: EligdRemovalsGated, eval_time: 44m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdRemovalsGated",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_lag_records{job="eligd",instance="a"}'
        values: 500+0x29 50000+0x90
    alert_rule_test:
      - { alertname: EligdLagging, eval_time: 29m }
      - { alertname: EligdLagging, eval_time: 44m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdLagging",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_database_up{job="eligd",instance="a"}'
        values: 1+0x29 0+0x90
    alert_rule_test:
      - { alertname: EligdDatabaseDown, eval_time: 29m }
      - { alertname: EligdDatabaseDown, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdDatabaseDown",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",severity="critical"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_requirement_broken{job="eligd",instance="a",requirement="employee"}'
        values: 0+0x29 1+0x90
      - series: 'eligd_requirement_broken{job="eligd",instance="a",requirement="trained"}'
        values: 0+0x29 0+0x90
    alert_rule_test:
      - { alertname: EligdRequirementBroken, eval_time: 29m }
      - { alertname: EligdRequirementBroken, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdRequirementBroken",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",requirement="employee",severity="critical"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_holds{job="eligd",instance="a"}'
        values: 0+0x29 1+0x90
      - series: 'eligd_holds{job="eligd",instance="b"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdHoldOpen, eval_time: 29m }
      - { alertname: EligdHoldOpen, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdHoldOpen",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_doubts{job="eligd",instance="a",scope="everyone"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdEveryoneInDoubt, eval_time: 29m }
      - { alertname: EligdEveryoneInDoubt, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdEveryoneInDoubt",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="critical"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_doubts{job="eligd",instance="a",scope="subject"}'
        values: 0+0x29 3+0x90
    alert_rule_test:
      - { alertname: EligdSubjectsInDoubt, eval_time: 29m }
      - { alertname: EligdSubjectsInDoubt, eval_time: 59m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdSubjectsInDoubt",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_oldest_unconfirmed_command_age_seconds{job="eligd",instance="a"}'
        values: 60+0x29 1000+0x90
    alert_rule_test:
      - { alertname: EligdCommandUnconfirmed, eval_time: 29m }
      - { alertname: EligdCommandUnconfirmed, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdCommandUnconfirmed",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_oldest_unsent_message_age_seconds{job="eligd",instance="a",channel="mail"}'
        values: 5+0x29 700+0x90
    alert_rule_test:
      - { alertname: EligdOutboxStuck, eval_time: 29m }
      - { alertname: EligdOutboxStuck, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdOutboxStuck",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",channel="mail",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_snapshot_age_seconds{job="eligd",instance="a"}'
        values: 90000+0x29 180000+0x90
    alert_rule_test:
      - { alertname: EligdSnapshotOld, eval_time: 29m }
      - { alertname: EligdSnapshotOld, eval_time: 44m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdSnapshotOld",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_full_sync_failed{job="eligd",instance="a"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdFullSyncFailed, eval_time: 29m }
      - { alertname: EligdFullSyncFailed, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdFullSyncFailed",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_snapshot_drift{job="eligd",instance="a"}'
        values: 3+0x29 400+0x90
    alert_rule_test:
      - { alertname: EligdSnapshotDrift, eval_time: 29m }
      - { alertname: EligdSnapshotDrift, eval_time: 44m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdSnapshotDrift",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="info"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_checks_total{job="eligd",instance="a",verdict="unknown"}'
        values: 0+1x29 30+50x90
      - series: 'eligd_checks_total{job="eligd",instance="a",verdict="allowed"}'
        values: 0+100x29 3000+100x90
    alert_rule_test:
      - { alertname: EligdChecksUnknown, eval_time: 29m }
      - { alertname: EligdChecksUnknown, eval_time: 39m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdChecksUnknown",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_config_reload_successful{job="eligd",instance="a"}'
        values: 1+0x29 0+0x90
    alert_rule_test:
      - { alertname: EligdReloadRefused, eval_time: 29m }
      - { alertname: EligdReloadRefused, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdReloadRefused",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_errors_total{job="eligd",instance="a",work="checkpoints"}'
        values: 0 1+0x28 2+1x90
    alert_rule_test:
      - { alertname: EligdWorkFailing, eval_time: 29m }
      - { alertname: EligdWorkFailing, eval_time: 49m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdWorkFailing",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",instance="a",work="checkpoints",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_flagged_removals{job="eligd",instance="a"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdRemovalsFlagged, eval_time: 29m }
      - { alertname: EligdRemovalsFlagged, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdRemovalsFlagged",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_last_event_age_seconds{job="eligd",instance="a"}'
        values: 0+0x29 300000+0x90
    alert_rule_test:
      - { alertname: EligdNoEvents, eval_time: 29m }
      - { alertname: EligdNoEvents, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdNoEvents",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_oldest_waiting_subject_age_seconds{job="eligd",instance="a"}'
        values: 0+0x29 2000+0x90
    alert_rule_test:
      - { alertname: EligdSubjectWaiting, eval_time: 29m }
      - { alertname: EligdSubjectWaiting, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdSubjectWaiting",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_requirement_unused{job="eligd",instance="a",requirement="a"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdRequirementUnused, eval_time: 29m }
      - { alertname: EligdRequirementUnused, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdRequirementUnused",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",requirement="a",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_undelivered_messages{job="eligd",instance="a",channel="mail"}'
        values: 0+0x29 1+0x90
    alert_rule_test:
      - { alertname: EligdUndelivered, eval_time: 29m }
      - { alertname: EligdUndelivered, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdUndelivered",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",channel="mail",severity="warning"}', value: 1 }]

  - interval: 1m
    input_series:
      - series: 'eligd_grouper_wait_seconds{job="eligd",instance="a",place="temp_table"}'
        values: 60+0x29 1000+0x90
    alert_rule_test:
      - { alertname: EligdGrouperStalled, eval_time: 29m }
      - { alertname: EligdGrouperStalled, eval_time: 34m }
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="EligdGrouperStalled",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{ labels: '{job="eligd",place="temp_table",severity="warning"}', value: 1 }]
