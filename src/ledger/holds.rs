//! Holds: removals that the failsafe keeps back until a person decides.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::db::{Conditions, Db, Ledger, args, short_id};
use super::error::{LedgerError, Result};
use super::messages::NoticeKind;
use super::page::{Listed, Page, Paging};
use super::row::row;
use super::witnesses::Changed;
use crate::engine::{Action, HoldDecision, Limit, Step, WallTime};
use crate::text::time::Time;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Serialize,
    Deserialize,
    ToSchema,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
    strum::VariantNames,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum HoldState {
    Open,
    Approved,
    /// Its members stay, and no longer count towards any limit. It can still be approved.
    Rejected,
    /// All its cases ended by themselves.
    Dissolved,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Hold {
    pub id: String,
    pub state: HoldState,
    /// `emptyPopulation`, `populationShrank`, `tooManyRemovals`, `groupShare`, `loaderLoop` or
    /// `unknownSource`.
    pub limit: String,
    pub reason: String,
    /// The cases that it holds now.
    pub cases: i64,
    /// Rises when cases join. An approval names the revision that it is for.
    pub revision: i64,
    pub opened_at: Time,
    pub decided_at: Option<Time>,
    pub decided_by: Option<String>,
}

#[derive(sqlx::FromRow)]
struct HoldRow {
    id: String,
    kind: String,
    reason: String,
    state: String,
    joined: i64,
    held: i64,
    opened_at: i64,
    decided_at: Option<i64>,
    decided_by: Option<String>,
}

const HAS_CASES: &str =
    "EXISTS (SELECT 1 FROM cases WHERE hold = holds.id AND cases.state = 'held')";

impl Listed for HoldRow {
    type Item = Hold;
    const TIME: &str = "opened_at";

    fn select() -> String {
        "SELECT holds.*, \
        (SELECT COUNT(*) FROM cases WHERE hold = holds.id AND cases.state = 'held') AS held FROM holds".into()
    }

    fn key(&self) -> (i64, &str) {
        (self.opened_at, &self.id)
    }

    fn item(self) -> Result<Hold> {
        Ok(Hold {
            id: self.id,
            state: self.state.parse()?,
            limit: self.kind,
            reason: self.reason,
            cases: self.held,
            revision: self.joined,
            opened_at: Time::from_millis(self.opened_at),
            decided_at: self.decided_at.map(Time::from_millis),
            decided_by: self.decided_by,
        })
    }
}

impl Db {
    /// Puts each held case in the open hold for its limit.
    pub(super) async fn join_holds(&mut self, steps: &mut [Step], now: WallTime) -> Result<()> {
        // Cases that tripped the same kind of limit on the same key, with the first one's reason.
        let mut by_limit = BTreeMap::<_, (&Limit, Vec<_>)>::new();
        for Step { case, action, .. } in steps {
            if let Action::Hold(limit) = action {
                let (_, cases) =
                    by_limit.entry((limit.kind, &limit.key)).or_insert((limit, Vec::new()));
                cases.push(case);
            }
        }
        for (limit, cases) in by_limit.into_values() {
            let id = self.add_to_hold(limit, cases.len() as i64, now).await?;
            for case in cases {
                case.join_hold(&id);
            }
        }
        Ok(())
    }

    /// Counts cases into the open hold for a limit, which is made if there is none. Returns its id.
    async fn add_to_hold(&mut self, limit: &Limit, cases: i64, now: WallTime) -> Result<String> {
        let kind: &str = limit.kind.into();
        let sql = "UPDATE holds SET joined = joined + $3, reason = $4 \
                   WHERE state = 'open' AND kind = $1 AND name = $2 RETURNING id";
        if let Some((id,)) =
            self.all(sql, args![kind, &limit.key, cases, &limit.reason]).await?.pop()
        {
            return Ok(id);
        }
        let id = short_id(&[kind, &limit.key, &self.mark(now)]);
        let row = row! {
            id: &id,
            kind: kind,
            name: &limit.key,
            reason: &limit.reason,
            state: <&str>::from(HoldState::Open),
            joined: cases,
            opened_at: now,
        };
        self.insert("holds", &[row], "").await?;
        let text =
            format!("Removals are on hold: {}. Review hold {id} with `eligd holds`.", limit.reason);
        self.tell_operators(NoticeKind::Hold, text, now).await?;
        Ok(id)
    }

    pub(super) async fn dissolve_holds(&mut self, now: WallTime) -> Result<()> {
        let sql = format!(
            "UPDATE holds SET state = 'dissolved', decided_at = $1 WHERE state = 'open' AND NOT {HAS_CASES}"
        );
        self.run(&sql, args![now]).await.map(drop)
    }

    pub(super) async fn hold_controls(&mut self) -> Result<BTreeMap<String, HoldDecision>> {
        let sql = format!(
            "SELECT id, state FROM holds WHERE state IN ('approved', 'rejected') AND {HAS_CASES}"
        );
        let mut decisions = BTreeMap::new();
        for (id, state) in self.all::<(String, String)>(&sql, vec![]).await? {
            let is_approved = state.parse::<HoldState>()? == HoldState::Approved;
            decisions.insert(
                id,
                if is_approved { HoldDecision::Approved } else { HoldDecision::Rejected },
            );
        }
        Ok(decisions)
    }

    async fn hold(&mut self, id: &str) -> Result<Hold> {
        let found: Vec<HoldRow> =
            self.all(&format!("{} WHERE id = $1", HoldRow::select()), args![id]).await?;
        let missing =
            || LedgerError::NotFound(format!("no hold has the id {id}; see `eligd holds`"));
        found.into_iter().next().ok_or_else(missing)?.item()
    }
}

impl Ledger {
    pub async fn holds(&self, state: Option<HoldState>, paging: &Paging) -> Result<Page<Hold>> {
        let mut conditions = Conditions::default();
        conditions.and("state = ?", state.map(<&str>::from));
        self.page::<HoldRow>(conditions, paging).await
    }

    pub async fn hold(&self, id: &str) -> Result<Hold> {
        self.read().await?.hold(id).await
    }

    /// Releases the cases that the hold had at `revision`, unless more have joined since.
    pub async fn approve(
        &self,
        id: &str,
        revision: i64,
        author: &str,
        now: WallTime,
    ) -> Result<Hold> {
        self.decide_hold(id, HoldState::Approved, Some(revision), author, now).await
    }

    pub async fn reject(&self, id: &str, author: &str, now: WallTime) -> Result<Hold> {
        self.decide_hold(id, HoldState::Rejected, None, author, now).await
    }

    async fn decide_hold(
        &self,
        id: &str,
        state: HoldState,
        revision: Option<i64>,
        author: &str,
        now: WallTime,
    ) -> Result<Hold> {
        let mut db = self.write().await?;
        let hold = db.hold(id).await?;
        if revision.is_some_and(|revision| revision != hold.revision) {
            return Err(LedgerError::Refused(format!(
                "hold {id} has changed since it was listed; review it again"
            )));
        }
        if hold.state == state {
            return Ok(hold);
        }
        if !matches!(hold.state, HoldState::Open | HoldState::Rejected) {
            return Err(LedgerError::Refused(format!("hold {id} is already {}", hold.state)));
        }
        let sql = "UPDATE holds SET state = $2, decided_by = $3, decided_at = $4 WHERE id = $1";
        db.run(sql, args![id, <&str>::from(state), author, now]).await?;
        if state == HoldState::Approved {
            db.forget_shrink(id).await?;
        }
        db.controls_changed(Changed::Holds).await?;
        db.commit().await?;
        Ok(Hold { state, decided_at: Some(Time(now)), decided_by: Some(author.into()), ..hold })
    }
}
