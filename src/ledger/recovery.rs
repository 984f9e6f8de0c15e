//! Brings the commands that Kafka still has back into a ledger that has gone back.

use std::collections::BTreeMap;

use super::actor::{Actor, Door};
use super::cases::to_row;
use super::db::{Db, Ledger, args};
use super::error::Result;
use super::messages::Command;
use super::rollback::exemption_after_rollback;
use crate::engine::{
    Case, CaseRecord, Failure, FoundBy, InputPartition, Managers, Millis, PartitionId, Position,
    SharedText, State, Why,
};

const AUTHOR: &str = "recovery";
const NOTE: &str = "recovered from the commands topic, after the database had gone back";

/// The record of a removal of which only the command is known. It is closed, so no engine takes it up.
fn case_of(command: &Command, partition: PartitionId) -> Case {
    let failure = |requirement: &String| Failure {
        requirement: requirement.as_str().into(),
        attribute: SharedText::default(),
        required: SharedText::default(),
        why: Why::Outside,
        reason: "the reason was lost with the database".into(),
        deadline: None,
        extended_from: None,
        left: None,
        near_miss: None,
        review: None,
    };
    Case::from_record(CaseRecord {
        id: command.id.clone(),
        group_id: command.target.group_id.as_str().into(),
        group_name: command.target.group_name.as_str().into(),
        member: command.target.member.clone().into(),
        managers: Managers::default(),
        failures: command.target.requirements.iter().map(failure).collect(),
        state: State::Published,
        found_by: FoundBy::ChangeLog,
        run: None,
        partition,
        judged_offset: 0,
        cause: Position { partition: InputPartition::Memberships(partition), offset: -1 },
        opened_at: command.at,
        onset: None,
        grace_changes: 0,
        decided_at: Some(command.at),
        closed_at: Some(command.at),
        sends: 1,
        sent_at: Some(command.at),
        reminded: false,
        hold: None,
        limit_at_grace: None,
        note: NOTE.into(),
    })
}

impl Db {
    /// Marks the case that this `restore` undid, and exempts its member as the rollback did. False
    /// if that is on record already.
    async fn recover_restore(
        &mut self,
        (partition, restore): &(PartitionId, Command),
        exempt_for: Millis,
    ) -> Result<bool> {
        let target = &restore.target;
        let sql = "SELECT id, state FROM cases WHERE subject_id = $1 AND group_id = $2";
        let cases: Vec<(String, String)> =
            self.all(sql, args![&target.member.subject.id, &target.group_id]).await?;
        let is_undone = |(id, _): &&(String, String)| {
            *id == restore.id || Command::restore_id(id) == restore.id
        };
        let case = match cases.iter().find(is_undone) {
            Some((_, state)) if state.parse() == Ok(State::Restored) => return Ok(false),
            Some((id, _)) => case_of(&Command { id: id.clone(), ..restore.clone() }, *partition),
            // The removal is older than the topic, so the restore's own id stands for both.
            None => {
                let case = case_of(restore, *partition);
                self.insert("cases", &[to_row(&case, restore.at)?], "").await?;
                case
            }
        };
        self.mark_restored(&[&case.id], &Actor::new(AUTHOR, Door::Service), restore.at).await?;
        let exemption = exemption_after_rollback(&case, restore.at + exempt_for);
        self.exempt(&[exemption], AUTHOR, restore.at).await?;
        Ok(true)
    }
}

impl Ledger {
    pub async fn needs_recovery(&self) -> Result<bool> {
        let sql = "SELECT needs_recovery FROM binding";
        Ok(self.read().await?.one::<(i64,)>(sql, vec![]).await?.0 != 0)
    }

    /// Takes commands in the order of their topic, each with its subject's partition. Returns how
    /// many the record lacked.
    pub async fn recover(
        &self,
        commands: &[(PartitionId, Command)],
        exempt_for: Millis,
    ) -> Result<u64> {
        let mut removals = BTreeMap::new();
        for (partition, command) in commands.iter().filter(|(_, command)| !command.restore) {
            removals.insert(&command.id, case_of(command, *partition));
        }
        let rows = removals
            .values()
            .map(|case| to_row(case, case.opened_at))
            .collect::<Result<Vec<_>>>()?;
        // The backup may have the case from before its command, as in grace or held.
        let if_stored = "ON CONFLICT (id) DO UPDATE SET state = excluded.state, at = excluded.at, \
            decided_at = excluded.decided_at, sends = 1, sent_at = excluded.sent_at, \
            note = excluded.note WHERE cases.sends = 0";
        let mut db = self.write().await?;
        let mut recovered = db.insert("cases", &rows, if_stored).await?;
        for restore in commands.iter().filter(|(_, command)| command.restore) {
            recovered += u64::from(db.recover_restore(restore, exempt_for).await?);
        }
        if recovered > 0 {
            // Every owner must load its cases again.
            db.end_all_leases().await?;
        }
        db.commit().await?;
        Ok(recovered)
    }

    /// Adds what came of the recovery to the doubt's cause. Unless it `is_done`, it is tried again.
    pub async fn report_recovery(&self, outcome: &str, is_done: bool) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE binding SET recovery = $1, needs_recovery = $2 WHERE recovery <> $1 OR needs_recovery <> $2";
        if db.run(sql, args![format!("; {outcome}"), i64::from(!is_done)]).await? > 0 {
            db.describe_loss().await?;
        }
        db.commit().await
    }
}
