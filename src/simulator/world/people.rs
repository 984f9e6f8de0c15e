//! What operators do while the run goes on.

use super::*;

impl World {
    /// What people do: decide a hold, exempt someone, or roll back.
    pub(super) async fn operate(&mut self) {
        let (now, group, subject) =
            (self.now(), self.random.usize(6..GROUPS), self.random.usize(..SUBJECTS.len()));
        let until = now + self.random.i64(100..1_500);
        match self.random.u8(..4) {
            0 => self.approve_holds(HoldState::Open).await,
            1 => {
                for hold in self
                    .ledger
                    .holds(Some(HoldState::Open), &ALL)
                    .await
                    .unwrap()
                    .items
                    .iter()
                    .take(1)
                {
                    self.ledger.reject(&hold.id, "simulated", now).await.unwrap();
                }
            }
            2 => {
                let (id, reason) = (scenario::id(group), String::new());
                let new = NewExemption {
                    subject: scenario::subject(subject),
                    group: Some((id.clone(), id)),
                    requirement: None,
                    reason,
                    expires_at: until,
                };
                self.ledger.exempt(new, "simulated", now).await.unwrap();
                self.auditor.exempt.push(((group, subject), until));
                self.auditor.see("an exemption");
            }
            _ => {
                let filter =
                    RemovalFilter { group: Some(scenario::id(group)), ..Default::default() };
                let preview = self.ledger.preview_rollback(&filter, &ALL, now).await.unwrap();
                assert_eq!(
                    self.ledger.roll_back(&filter, "simulated", until - now, now).await.unwrap()
                        as i64,
                    preview.count
                );
                assert_eq!(
                    self.ledger.roll_back(&filter, "simulated", until - now, now).await.unwrap(),
                    0
                );
                self.auditor.exempt.extend(
                    preview
                        .items
                        .iter()
                        .map(|it| (scenario::pair(&it.group_id, &it.subject), until)),
                );
            }
        }
    }

    pub(super) async fn approve_holds(&mut self, state: HoldState) {
        for hold in self.ledger.holds(Some(state), &ALL).await.unwrap().items {
            self.ledger.approve(&hold.id, hold.revision, "simulated", self.now()).await.unwrap();
            self.auditor.approved.insert(hold.id);
        }
    }
}
