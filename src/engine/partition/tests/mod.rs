//! Scenarios for the quiet rule, job changes and the life of a case.

mod cases;
mod changed_ids;
mod clues;
mod combinations;
mod evidence;
mod forgetting;
mod grace_changes;
mod job_changes;
mod onsets;
mod passes;
mod quiet_rule;
mod within_a_wait;
