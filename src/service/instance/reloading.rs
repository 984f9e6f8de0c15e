//! Takes on new settings while running, and puts each change of the rules on the trail.

use std::sync::Arc;
use std::time::Instant;

use super::Instance;
use crate::clock;
use crate::config::Config;
use crate::engine::Engine;
use crate::ledger::{Act, Actor, Deed, LedgerError};
use crate::service::telemetry;

impl Instance {
    /// Reads the settings again. If that fails, the old ones stay in force.
    pub async fn reload(&self, actor: &Actor) -> Result<(), String> {
        let reloaded = match Config::load(self.config().file()) {
            Ok(new) => self.take_on(&new, actor).await.map_err(|error| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
        telemetry::note_reload(reloaded.is_ok());
        if let Err(cause) = &reloaded {
            tracing::error!("the old requirements stay in force: {cause}");
            let deed =
                Deed::new(Act::RefusedReload, format!("tried to reload the settings: {cause}"));
            // The cause may be that the database is away, and the log has it all the same.
            self.ledger.add_to_trail(actor, deed, clock::wall()).await.ok();
        }
        reloaded
    }

    /// A restart can change the rules as well as a reload can.
    pub(in crate::service) async fn note_start(&self, actor: &Actor) -> Result<(), LedgerError> {
        self.ledger
            .note_rules(self.config().written_rules(), Act::Start, actor, clock::wall())
            .await
    }

    /// Moves what is stored under each requirement's `former_id` to its present id.
    pub(in crate::service) async fn carry_over_renamed(
        &self,
        config: &Config,
    ) -> Result<(), LedgerError> {
        for (id, requirement) in &config.requirement {
            if let Some(former) = &requirement.former_id {
                self.ledger.rename_requirement(former, id, clock::wall()).await?;
            }
        }
        Ok(())
    }

    /// Fails if `new` seems to rename a requirement that has something to lose, and does not say so.
    async fn refuse_silent_renaming(&self, old: &Config, new: &Config) -> Result<(), LedgerError> {
        let is_carried_over = |id: &String| {
            new.requirement.values().any(|other| other.former_id.as_ref() == Some(id))
        };
        for (id, requirement) in &old.requirement {
            if new.requirement.contains_key(id) || is_carried_over(id) {
                continue;
            }
            let mut added =
                new.requirement.iter().filter(|(other, _)| !old.requirement.contains_key(*other));
            let successor = added.find(|(_, other)| {
                other.attribute == requirement.attribute && !other.attribute.is_empty()
                    || other.population() == requirement.population()
            });
            if let Some((successor, _)) = successor
                && self.ledger.requirements_in_use(clock::wall()).await?.contains(id)
            {
                return Err(LedgerError::Refused(format!(
                    "{id} seems to have been renamed to {successor}, which would lose its exemptions, assignments or cases; \
                     add former_id = {id:?} to [requirement.{successor}], or remove the one and add the other in two reloads"
                )));
            }
        }
        Ok(())
    }

    /// Takes on the keys that can change while running, and judges everyone afresh.
    async fn take_on(&self, new: &Config, actor: &Actor) -> Result<(), LedgerError> {
        let _between_commits = self.committer().await;
        let old = self.config();
        self.refuse_silent_renaming(&old, new).await?;
        self.carry_over_renamed(new).await?;
        self.ledger.note_rules(new.written_rules(), Act::Reload, actor, clock::wall()).await?;
        let merged = old.reloaded(new);
        let mut writer = self.engine.in_turns();
        let began = Instant::now();
        Engine::reconfigure(&mut writer, merged.settings(), clock::now());
        telemetry::forget_requirements(old.requirement.keys());
        self.engine.end_batch(writer.into_lock());
        tracing::info!(judge_ms = began.elapsed().as_millis() as u64, "reloaded the configuration");
        if merged != *new {
            tracing::warn!("some of the changed settings take effect only at a restart");
        }
        *self.config.write() = Arc::new(merged);
        self.engine.note_new_numbers();
        Ok(())
    }
}
