//! Lets what is stored about a person follow them to a new source or id.
//!
//! Exemptions move at once. A case belongs to its subject's partition and cannot move, so the former
//! id's is cancelled, and `paused.rs` has the present id's take up where that stopped.

use std::collections::BTreeMap;

use super::cases::CaseRow;
use super::db::{Db, args, rows, short_id};
use super::error::Result;
use super::row::row;
use super::witnesses::Changed;
use crate::engine::{Case, SharedText, Subject, SubjectChange, WallTime};

#[derive(sqlx::FromRow)]
struct FormerCaseRow {
    #[sqlx(flatten)]
    case: CaseRow,
    present_source: String,
    present_id: String,
}

impl Db {
    /// Every instance reads the event, and may read it again. `key` lets only the first count.
    pub(super) async fn follow_subject_change(
        &mut self,
        key: &str,
        SubjectChange { former, present }: &SubjectChange,
        now: WallTime,
    ) -> Result<()> {
        let row = row! {
            id: short_id(&[key, &former.source, &former.id, &present.source, &present.id]),
            former_source: &former.source,
            former_id: &former.id,
            present_source: &present.source,
            present_id: &present.id,
            at: now,
        };
        if self.insert("subject_changes", &[row], "ON CONFLICT DO NOTHING").await? == 0 {
            return Ok(());
        }
        let ids = args![&former.source, &former.id, &present.source, &present.id];
        let sql = "UPDATE subject_changes SET present_source = $3, present_id = $4 \
                   WHERE present_source = $1 AND present_id = $2";
        self.run(sql, ids.clone()).await?;
        let sql = "UPDATE exemptions SET subject_source = $3, subject_id = $4 \
                   WHERE subject_source = $1 AND subject_id = $2 AND expires_at > $5";
        if self.run(sql, [ids, args![now]].concat()).await? > 0 {
            self.controls_changed(Changed::Exemptions).await?;
        }
        Ok(())
    }

    /// The cases of these subjects' former ids, oldest first, each with its group's id and the present
    /// subject. They are left out once the present id has had a case of its own there.
    pub(super) async fn cases_under_former_ids(
        &mut self,
        subjects: &[&Subject],
    ) -> Result<Vec<((SharedText, Subject), Case)>> {
        if subjects.is_empty() {
            return Ok(Vec::new());
        }
        let sql = "SELECT cases.*, present_source, present_id FROM subject_changes \
             JOIN cases ON subject_id = former_id AND subject_source = former_source \
             WHERE present_id AMONG($1) AND opened_at <= subject_changes.at \
             AND NOT EXISTS (SELECT 1 FROM cases AS own WHERE own.subject_id = present_id \
                AND own.subject_source = present_source AND own.group_id = cases.group_id \
                AND own.opened_at > cases.opened_at AND own.state <> 'observed') \
             ORDER BY opened_at";
        let ids = rows(subjects.iter().map(|subject| &subject.id))?;
        let mut cases = Vec::new();
        for row in self.all::<FormerCaseRow>(sql, vec![ids]).await? {
            let case = row.case.into_case()?;
            let present = Subject { source: row.present_source, id: row.present_id };
            cases.push(((case.group_id.clone(), present), case));
        }
        Ok(cases)
    }

    /// The cases of these rows, each under the id that its member has now.
    pub(super) async fn under_present_ids(&mut self, mut found: Vec<CaseRow>) -> Result<Vec<Case>> {
        let sql = "SELECT former_source, former_id, present_source, present_id, at \
                   FROM subject_changes WHERE former_id AMONG($1) ORDER BY at";
        let ids = rows(found.iter().map(|row| &row.subject_id))?;
        let mut changes = BTreeMap::<_, Vec<_>>::new();
        for (source, id, present_source, present_id, at) in
            self.all::<(String, String, String, String, i64)>(sql, vec![ids]).await?
        {
            changes.entry((source, id)).or_default().push((at, present_source, present_id));
        }
        for row in &mut found {
            let own = changes.get(&(row.subject_source.clone(), row.subject_id.clone()));
            // A change from before the case was of someone else, who had the id then.
            if let Some((_, source, id)) = own.into_iter().flatten().find(|(at, ..)| *at >= row.at)
            {
                row.subject_source = source.clone();
                row.subject_id = id.clone();
            }
        }
        found.into_iter().map(CaseRow::into_case).collect()
    }
}
