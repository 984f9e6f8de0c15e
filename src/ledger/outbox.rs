//! Messages that were committed with their cause, and wait to be sent.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::db::{Arg, Db, Ledger, args, column, json, rows};
use super::error::Result;
use super::messages::{Command, Notice, NoticeKind, derived_id};
use super::row::{row, states_where};
use crate::engine::{PartitionId, State, WallTime};

/// Messages in one row. A row for each would cost more than the case itself.
pub(super) const PER_ROW: usize = 500;
/// A row has fewer notices if they would name more managers than this, who may each get a letter.
const MANAGERS_PER_ROW: usize = 2_000;
/// From this many bytes, a statement of its own costs a row less than being JSON within JSON.
const LARGE_ROW: usize = 16_384;

/// Where one of the outbox's messages is to go.
#[derive(
    Clone, Copy, Debug, PartialEq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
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

    fn rows_at_once(self) -> i32 {
        if matches!(self, Self::Mail | Self::Webhook) { 1 } else { 16 }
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

type OutboxRow = (i64, i64, String, String);

pub(super) const SELECT_ROWS: &str = "SELECT serial, item, recipient, COALESCE((SELECT letters FROM shared_letters \
    WHERE id = outbox.shared_letters), messages) FROM outbox";

impl<M: DeserializeOwned> Parcel<M> {
    pub(super) fn of(channel: Channel, found: Vec<OutboxRow>) -> Result<Option<Self>> {
        let mut parcel =
            Self { channel, keys: Vec::new(), recipient: String::new(), messages: Vec::new() };
        for (serial, item, recipient, messages) in found {
            parcel.keys.push((serial, item));
            parcel.recipient = recipient;
            parcel.messages.extend(serde_json::from_str::<Vec<M>>(&messages)?);
        }
        Ok(if parcel.keys.is_empty() { None } else { Some(parcel) })
    }
}

impl<M> Parcel<M> {
    pub(super) fn channel(&self) -> Channel {
        self.channel
    }

    /// Whether more rows may have been waiting behind these.
    pub fn is_full(&self) -> bool {
        self.keys.len() >= self.channel.rows_at_once() as usize
    }

    pub(super) fn discarding(&self) -> Result<(&'static str, Vec<Arg>)> {
        Ok((DISCARD, args![self.channel.name(), rows(&self.keys)?]))
    }
}

const DISCARD: &str = "DELETE FROM outbox WHERE channel = $1 AND (serial, item) IN \
    (SELECT CAST(value ->> 0 AS BIGINT), CAST(value ->> 1 AS BIGINT) FROM EACH($2))";

/// The messages of one row, as JSON.
pub(super) struct Packed {
    pub channel: Channel,
    /// The owner of this partition sends it.
    pub lane: PartitionId,
    pub recipient: String,
    pub messages: String,
}

/// Shares messages out among rows, by their lane and recipient.
pub(super) fn pack<'a, M: Serialize>(
    channel: Channel,
    messages: impl Iterator<Item = (PartitionId, &'a str, M)>,
) -> Result<Vec<Packed>> {
    pack_by(PER_ROW, channel, messages)
}

/// The same for notices on their way to Kafka, each with its lane.
pub(super) fn pack_notices(notices: Vec<(PartitionId, Notice)>) -> Result<Vec<Packed>> {
    let most_managers =
        notices.iter().map(|(_, notice)| notice.manager_count()).fold(1, usize::max);
    let per_row = (MANAGERS_PER_ROW / most_managers).clamp(1, PER_ROW);
    let addressed = notices.into_iter().map(|(lane, notice)| (lane, "", notice));
    pack_by(per_row, Channel::Notifications, addressed)
}

fn pack_by<'a, M: Serialize>(
    per_row: usize,
    channel: Channel,
    messages: impl Iterator<Item = (PartitionId, &'a str, M)>,
) -> Result<Vec<Packed>> {
    let mut grouped = BTreeMap::<_, Vec<M>>::new();
    for (lane, recipient, message) in messages {
        grouped.entry((lane, recipient)).or_default().push(message);
    }
    let packed = grouped.iter().flat_map(|(&(lane, recipient), messages)| {
        messages.chunks(per_row).map(move |chunk| {
            Ok(Packed { channel, lane, recipient: recipient.into(), messages: json(&chunk)? })
        })
    });
    packed.collect()
}

impl Db {
    /// Queues each message in the lane that it comes with.
    pub(super) async fn post<M: Serialize>(
        &mut self,
        channel: Channel,
        messages: Vec<(PartitionId, M)>,
        now: WallTime,
    ) -> Result<()> {
        let addressed = messages.into_iter().map(|(lane, message)| (lane, "", message));
        self.post_packed(pack(channel, addressed)?, now, now).await
    }

    /// The same for notices on their way to Kafka.
    pub(super) async fn post_notices(
        &mut self,
        notices: Vec<(PartitionId, Notice)>,
        now: WallTime,
    ) -> Result<()> {
        self.post_packed(pack_notices(notices)?, now, now).await
    }

    pub(super) async fn post_packed(
        &mut self,
        all: Vec<Packed>,
        now: WallTime,
        not_before: WallTime,
    ) -> Result<()> {
        let mut small_rows = Vec::new();
        for Packed { channel, lane, recipient, messages } in all {
            let serial = self.serial();
            let item = self.next_item();
            if messages.len() < LARGE_ROW {
                small_rows.push(row! {
                    serial: serial,
                    item: item,
                    channel: channel.name(),
                    lane: lane,
                    recipient: recipient,
                    created_at: now,
                    not_before: not_before,
                    messages: messages,
                });
            } else {
                let sql = "INSERT INTO outbox \
                    (serial, item, channel, lane, recipient, created_at, not_before, messages) \
                    VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
                let args =
                    args![serial, item, channel.name(), lane, recipient, now, not_before, messages];
                self.run(sql, args).await?;
            }
        }
        self.insert("outbox", &small_rows, "").await?;
        Ok(())
    }

    pub(super) async fn tell_operators(
        &mut self,
        kind: NoticeKind,
        text: String,
        at: WallTime,
    ) -> Result<()> {
        self.tell_operators_about(None, kind, text, at).await
    }

    pub(super) async fn tell_operators_about(
        &mut self,
        hold: Option<&str>,
        kind: NoticeKind,
        text: String,
        at: WallTime,
    ) -> Result<()> {
        let id = derived_id(&format!("{}/{}", at.millis(), self.serial()), &text);
        let notice =
            Notice { record: hold.map(str::to_owned), ..Notice::to_operators(id, kind, text, at) };
        self.post_notices(vec![(PartitionId::FIRST, notice)], at).await
    }
}

impl Ledger {
    /// The oldest unsent messages in these lanes.
    pub async fn unsent<M: DeserializeOwned>(
        &self,
        channel: Channel,
        lanes: &[PartitionId],
    ) -> Result<Option<Parcel<M>>> {
        let sql = format!(
            "{SELECT_ROWS} WHERE channel = $1 \
             AND lane IN (SELECT CAST(value ->> 0 AS BIGINT) FROM EACH($2)) ORDER BY serial, item LIMIT $3"
        );
        let args = args![channel.name(), column(lanes)?, channel.rows_at_once()];
        Parcel::of(channel, self.read().await?.all(&sql, args).await?)
    }

    /// Unsent commands, less the removals that have expired, or whose case has closed in the meantime.
    pub async fn unsent_commands(
        &self,
        lanes: &[PartitionId],
        now: WallTime,
    ) -> Result<Option<Parcel<Command>>> {
        let Some(mut parcel) = self.unsent::<Command>(Channel::Commands, lanes).await? else {
            return Ok(None);
        };
        let open = self
            .still_wanted(parcel.messages.iter().map(|command| command.id.as_str()).collect())
            .await?;
        parcel.messages.retain(|command| command.restore || open.contains(&command.id));
        parcel.messages.retain(|command| command.expires_at.is_none_or(|expiry| now < expiry));
        Ok(Some(parcel))
    }

    pub async fn commands_published(&self, parcel: &Parcel<Command>, now: WallTime) -> Result<()> {
        // The registry's answer may have been stored first, and the command was published all the same.
        let sql = format!(
            "UPDATE cases SET published_at = COALESCE(published_at, closed_at, $2), \
             state = CASE WHEN state IN {unpublished} THEN '{published}' ELSE state END \
             WHERE id AMONG($1) AND (state IN {unpublished} OR published_at IS NULL)",
            unpublished = states_where(|state| state.can_become(State::Published)),
            published = State::Published
        );
        let ids = rows(parcel.messages.iter().map(|command| &command.id))?;
        self.write_aside(&[parcel.discarding()?, (&sql, args![ids, now])]).await
    }

    pub async fn delivered<M>(&self, parcel: &Parcel<M>) -> Result<()> {
        self.write_aside(&[parcel.discarding()?]).await
    }
}
