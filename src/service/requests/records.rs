//! Reading the ledger, and adding another system's removals to it.

use std::collections::BTreeMap;

use super::base::Requests;
use super::problem::Problem;
use crate::clock;
use crate::engine::{Case, Millis, Owner, State, WallTime};
use crate::ledger::{
    AssignmentRecord, DoubtRecord, ExemptionRecord, Page, Paging, Removal, RemovalFilter,
    RollbackPreview, Run, RunFilter,
};

type Answer<T> = Result<T, Problem>;

impl Requests {
    /// Takes closed cases of another system into the record. Returns how many were new.
    pub async fn import_removals(&self, cases: &[Case]) -> Result<u64, Problem> {
        Ok(self.ledger().import_cases(cases).await?)
    }

    pub async fn removals(&self, filter: &RemovalFilter, paging: &Paging) -> Answer<Page<Removal>> {
        Ok(self.ledger().removals(filter, paging).await?)
    }

    /// Removals decided since a time, counted in slices of `step` and keyed by slice number.
    pub async fn removal_counts(
        &self,
        since: WallTime,
        step: Millis,
    ) -> Answer<BTreeMap<i64, i64>> {
        Ok(self.ledger().removal_counts(since, step).await?)
    }

    /// For each state that awaits the registry's confirmation: when its oldest case was decided.
    pub async fn oldest_unconfirmed(&self) -> Answer<Vec<(State, WallTime)>> {
        let open = self.ledger().figures().await?.open.into_iter();
        let unconfirmed = open.filter(|(state, _)| state.awaits_confirmation());
        Ok(unconfirmed.map(|(state, cases)| (state, cases.oldest)).collect())
    }

    pub async fn preview_rollback(
        &self,
        filter: &RemovalFilter,
        paging: &Paging,
    ) -> Answer<RollbackPreview> {
        Ok(self.ledger().preview_rollback(filter, paging, clock::wall()).await?)
    }

    pub async fn doubts(&self, paging: &Paging) -> Answer<Page<DoubtRecord>> {
        Ok(self.ledger().doubts(paging).await?)
    }

    /// Those in force, or `all` that are on record.
    pub async fn exemptions(&self, all: bool, paging: &Paging) -> Answer<Page<ExemptionRecord>> {
        let in_force_at = if all { None } else { Some(clock::wall()) };
        Ok(self.ledger().exemptions(in_force_at, paging).await?)
    }

    pub async fn assignments_on(&self, owner: &Owner) -> Answer<Vec<AssignmentRecord>> {
        Ok(self.ledger().assignments_on(owner).await?)
    }

    pub async fn assignment(&self, id: &str) -> Answer<AssignmentRecord> {
        Ok(self.ledger().assignment(id).await?)
    }

    pub async fn runs(&self, filter: &RunFilter, paging: &Paging) -> Answer<Page<Run>> {
        Ok(self.ledger().runs(filter, paging).await?)
    }

    pub async fn run(&self, id: &str) -> Answer<Run> {
        Ok(self.ledger().run(id).await?)
    }

    /// The ids of the broken requirements, each with the reason.
    pub async fn broken(&self) -> Answer<Vec<(String, String)>> {
        Ok(self.ledger().broken().await?)
    }
}
