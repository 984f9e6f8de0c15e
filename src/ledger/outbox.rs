//! Messages that were committed with their cause, and wait to be sent.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::db::{Db, args, json, rows, unpack};
use super::{Ledger, Result};
use crate::engine::{Case, Millis, Person, Position};

/// Messages in one row. A row for each would cost more than the case itself.
const PER_ROW: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Channel {
    Commands,
    Notifications,
    Rejects,
    Mail,
    Webhook,
}

impl Channel {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

// The types down to `Letter` are stored as JSON, so a field may be added only with a default.

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Target {
    pub group_id: String,
    pub group_name: String,
    pub member: Person,
    pub requirements: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Command {
    pub id: String,
    pub at: Millis,
    pub restore: bool,
    pub target: Target,
    /// When the event behind it was read.
    pub since: Option<Millis>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum NoticeKind {
    GraceBegun,
    Reminder,
    Removed,
    Restored,
    Hold,
    BrokenRequirement,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    pub id: String,
    pub at: Millis,
    pub kind: NoticeKind,
    pub text: String,
    /// Unset in a notice to operators.
    pub target: Option<Target>,
    pub managers: Vec<Person>,
    pub deadline: Option<Millis>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reject {
    pub position: Position,
    pub at: Millis,
    pub cause: String,
    /// In hexadecimal, like the payload.
    pub key: String,
    pub payload: String,
    pub truncated: bool,
}

/// A notice, for one address.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Letter {
    pub role: String,
    pub notice: Notice,
}

fn derived_id(from: &str, purpose: &str) -> String {
    Uuid::new_v5(&Uuid::nil(), format!("{from}/{purpose}").as_bytes()).to_string()
}

impl From<&Case> for Target {
    fn from(case: &Case) -> Self {
        let (group_id, group_name) = (case.group_id.clone(), case.group_name.clone());
        Self {
            group_id,
            group_name,
            member: case.member.clone(),
            requirements: case.requirements(),
        }
    }
}

impl Command {
    pub(super) fn remove(case: &Case, since: Option<Millis>) -> Self {
        let at = case.decided_at.unwrap_or(case.opened_at);
        Self {
            id: case.id.clone(),
            at,
            restore: false,
            target: case.into(),
            since: since.filter(|_| case.sends == 1),
        }
    }

    pub(super) fn restore(case: &Case, at: Millis) -> Self {
        Self { id: Self::restore_id(&case.id), at, restore: true, target: case.into(), since: None }
    }

    /// The id of the command that undoes a case's removal.
    pub fn restore_id(case: &str) -> String {
        derived_id(case, "restore")
    }
}

impl Notice {
    pub(super) fn about(case: &Case, kind: NoticeKind, at: Millis) -> Self {
        let ahead = matches!(kind, NoticeKind::GraceBegun | NoticeKind::Reminder);
        Self {
            id: derived_id(&case.id, kind.into()),
            at,
            kind,
            text: case.reason(),
            target: Some(case.into()),
            managers: case.managers.clone(),
            deadline: case.deadline().filter(|_| ahead),
        }
    }
}

/// Messages taken from some rows. The rows stay until the parcel is marked delivered.
pub struct Parcel<M> {
    channel: Channel,
    keys: Vec<(i64, i64)>,
    /// The address, for mail.
    pub recipient: String,
    pub messages: Vec<M>,
}

type Row = (i64, i64, String, String);

impl<M: DeserializeOwned> Parcel<M> {
    fn of(channel: Channel, found: Vec<Row>) -> Result<Option<Self>> {
        let mut parcel =
            Self { channel, keys: Vec::new(), recipient: String::new(), messages: Vec::new() };
        for (serial, item, recipient, messages) in found {
            parcel.keys.push((serial, item));
            parcel.recipient = recipient;
            parcel.messages.extend(serde_json::from_str::<Vec<M>>(&messages)?);
        }
        Ok(Some(parcel).filter(|parcel| !parcel.keys.is_empty()))
    }
}

const KEYS: &str = "channel = $1 AND (serial, item) IN \
    (SELECT CAST(value ->> 0 AS BIGINT), CAST(value ->> 1 AS BIGINT) FROM EACH($2))";

impl Db {
    /// Queues each message in the lane that it comes with.
    pub(super) async fn post<M: Serialize>(
        &mut self,
        channel: Channel,
        messages: Vec<(i32, M)>,
        now: Millis,
    ) -> Result<()> {
        let addressed =
            messages.into_iter().map(|(lane, message)| ((lane.max(0), String::new()), message));
        self.post_to(channel, addressed.collect(), now, now).await
    }

    async fn post_to<M: Serialize>(
        &mut self,
        channel: Channel,
        messages: Vec<((i32, String), M)>,
        now: Millis,
        not_before: Millis,
    ) -> Result<()> {
        let mut grouped = BTreeMap::<_, Vec<M>>::new();
        messages.into_iter().for_each(|(to, message)| grouped.entry(to).or_default().push(message));
        let mut packed = Vec::new();
        for ((lane, recipient), messages) in &grouped {
            for chunk in messages.chunks(PER_ROW) {
                self.items += 1;
                packed.push((
                    self.serial,
                    self.items,
                    channel.name(),
                    lane,
                    recipient,
                    now,
                    not_before,
                    json(&chunk)?,
                ));
            }
        }
        if !packed.is_empty() {
            let sql = format!("INSERT INTO outbox SELECT {} FROM EACH($1)", unpack("nntntnnt"));
            self.run(&sql, vec![rows(packed)?]).await?;
        }
        Ok(())
    }

    pub(super) async fn tell_operators(
        &mut self,
        kind: NoticeKind,
        text: String,
        at: Millis,
    ) -> Result<()> {
        let id = derived_id(&format!("{at}/{}", self.serial), &text);
        let notice =
            Notice { id, at, kind, text, target: None, managers: Vec::new(), deadline: None };
        self.post(Channel::Notifications, vec![(0, notice)], at).await
    }

    /// False if another relay was there first.
    async fn discard<M>(&mut self, parcel: &Parcel<M>) -> Result<bool> {
        let sql = format!("DELETE FROM outbox WHERE {KEYS}");
        Ok(self.run(&sql, args![parcel.channel.name(), rows(&parcel.keys)?]).await? > 0)
    }
}

impl Ledger {
    /// The oldest unsent messages in these lanes, from up to `limit` rows.
    pub async fn unsent<M: DeserializeOwned>(
        &self,
        channel: Channel,
        lanes: &[i32],
        limit: i32,
    ) -> Result<Option<Parcel<M>>> {
        let sql = "SELECT serial, item, recipient, messages FROM outbox WHERE channel = $1 \
                   AND lane IN (SELECT CAST(value ->> 0 AS BIGINT) FROM EACH($2)) ORDER BY serial, item LIMIT $3";
        let args = args![channel.name(), rows(lanes.iter().map(|it| [it]))?, limit];
        Parcel::of(channel, self.read().await?.all(sql, args).await?)
    }

    /// Unsent commands, less the removals whose case has closed in the meantime.
    pub async fn unsent_commands(&self, lanes: &[i32]) -> Result<Option<Parcel<Command>>> {
        let Some(mut parcel) = self.unsent::<Command>(Channel::Commands, lanes, 32).await? else {
            return Ok(None);
        };
        let open =
            self.still_due(parcel.messages.iter().map(|it| it.id.as_str()).collect()).await?;
        parcel.messages.retain(|command| command.restore || open.contains(&command.id));
        Ok(Some(parcel))
    }

    pub async fn commands_published(&self, parcel: &Parcel<Command>) -> Result<()> {
        let mut db = self.write().await?;
        db.discard(parcel).await?;
        let sql = "UPDATE cases SET state = 'published' WHERE id IN (SELECT value ->> 0 FROM EACH($1)) AND state = 'decided'";
        db.run(sql, vec![rows(parcel.messages.iter().map(|it| [&it.id]))?]).await?;
        db.commit().await
    }

    /// Hands published notices on: to the webhook if `webhook` is set, and as `letters` by mail.
    pub async fn notices_published(
        &self,
        parcel: &Parcel<Notice>,
        webhook: bool,
        letters: Vec<(String, Letter)>,
        (now, mail_at): (Millis, Millis),
    ) -> Result<()> {
        let mut db = self.write().await?;
        if db.discard(parcel).await? {
            let hooked = parcel.messages.iter().filter(|_| webhook).map(|notice| (0, notice));
            db.post(Channel::Webhook, hooked.collect(), now).await?;
            let letters = letters.into_iter().map(|(address, letter)| ((0, address), letter));
            db.post_to(Channel::Mail, letters.collect(), now, mail_at).await?;
        }
        db.commit().await
    }

    /// Everything that waits for the first recipient whose time has come.
    pub async fn next_digest(&self, now: Millis) -> Result<Option<Parcel<Letter>>> {
        let sql = "SELECT serial, item, recipient, messages FROM outbox WHERE channel = 'mail' AND recipient = \
                   (SELECT recipient FROM outbox WHERE channel = 'mail' AND not_before <= $1 ORDER BY serial, item LIMIT 1) \
                   ORDER BY serial, item LIMIT 200";
        Parcel::of(Channel::Mail, self.read().await?.all(sql, args![now]).await?)
    }

    /// Lets other recipients go first.
    pub async fn postpone_mail(&self, recipient: &str, until: Millis) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE outbox SET not_before = $2 WHERE channel = 'mail' AND recipient = $1";
        db.run(sql, args![recipient, until]).await?;
        db.commit().await
    }

    pub async fn delivered<M>(&self, parcel: &Parcel<M>) -> Result<()> {
        let mut db = self.write().await?;
        db.discard(parcel).await?;
        db.commit().await
    }
}
