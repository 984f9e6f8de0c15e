//! The outbox's later stages: a notice that Kafka has taken goes on to the webhook, and as letters to
//! each address.

use super::db::{Db, Ledger, args, json};
use super::error::Result;
use super::messages::{Letter, Mailing, Notice};
use super::outbox::{Channel, PER_ROW, Parcel, SELECT_ROWS, pack};
use super::row::row;
use crate::engine::{PartitionId, WallTime};

/// Letters to up to this many addresses are kept in each one's row, which spares a statement.
const FEW_ADDRESSES: usize = 8;

impl Ledger {
    /// Hands published notices on: to the webhook if `webhook` is set, and as `mailings` by mail.
    pub async fn notices_published(
        &self,
        parcel: &Parcel<Notice>,
        webhook: bool,
        mailings: Vec<Mailing>,
        mail_at: WallTime,
        now: WallTime,
    ) -> Result<()> {
        if !webhook && mailings.is_empty() {
            return self.delivered(parcel).await;
        }
        let (discard, keys) = parcel.discarding()?;
        let mut db = self.write().await?;
        // Another relay may have been there first.
        if db.run(discard, keys).await? > 0 {
            if webhook {
                let new = parcel.messages.iter().filter(|notice| !notice.is_handed_on);
                let mut notices: Vec<_> = new.cloned().collect();
                db.store_managers_of_notices(&mut notices).await?;
                let notices = notices.into_iter().map(|notice| (PartitionId::FIRST, notice));
                db.post(Channel::Webhook, notices.collect(), now).await?;
            }
            db.post_mailings(&mailings, now, mail_at).await?;
        }
        db.commit().await
    }

    /// Everything that waits for the first recipient whose time has come.
    pub async fn next_digest(&self, now: WallTime) -> Result<Option<Parcel<Letter>>> {
        let sql = format!(
            "{SELECT_ROWS} WHERE channel = 'mail' AND recipient = \
             (SELECT recipient FROM outbox WHERE channel = 'mail' AND not_before <= $1 ORDER BY serial, item LIMIT 1) \
             ORDER BY serial, item LIMIT 200"
        );
        Parcel::of(Channel::Mail, self.read().await?.all(&sql, args![now]).await?)
    }

    /// Lets other recipients go first.
    pub async fn postpone_mail(&self, recipient: &str, until: WallTime) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE outbox SET not_before = $2 WHERE channel = 'mail' AND recipient = $1";
        db.run(sql, args![recipient, until]).await?;
        db.commit().await
    }
}

impl Db {
    async fn post_mailings(
        &mut self,
        mailings: &[Mailing],
        now: WallTime,
        not_before: WallTime,
    ) -> Result<()> {
        let has_many = |mailing: &Mailing| mailing.addresses.len() > FEW_ADDRESSES;
        let may_share = mailings.iter().any(has_many) && self.may_split_values().await?;
        let mut own_letters = Vec::new();
        for mailing in mailings {
            if may_share && has_many(mailing) {
                self.post_shared(mailing, now, not_before).await?;
                continue;
            }
            for address in &mailing.addresses {
                let addressed = |letter| (PartitionId::FIRST, address.as_str(), letter);
                own_letters.extend(mailing.letters.iter().map(addressed));
            }
        }
        self.post_packed(pack(Channel::Mail, own_letters.into_iter())?, now, not_before).await
    }

    /// Stores the letters once, and for each address a row that names them.
    async fn post_shared(
        &mut self,
        mailing: &Mailing,
        now: WallTime,
        not_before: WallTime,
    ) -> Result<()> {
        for letters in mailing.letters.chunks(PER_ROW) {
            let id = self.mark(now);
            let sql = "INSERT INTO shared_letters (id, letters) VALUES ($1, $2)";
            self.run(sql, args![&id, json(&letters)?]).await?;
            let mut new = Vec::new();
            for address in &mailing.addresses {
                new.push(row! {
                    serial: self.serial(),
                    item: self.next_item(),
                    channel: Channel::Mail.name(),
                    lane: PartitionId::FIRST,
                    recipient: address,
                    created_at: now,
                    not_before: not_before,
                    messages: "[]",
                    shared_letters: &id,
                });
            }
            self.insert("outbox", &new, "").await?;
        }
        Ok(())
    }

    /// Drops the letters that no address waits for any more.
    pub(super) async fn prune_shared_letters(&mut self) -> Result<()> {
        let sql = "DELETE FROM shared_letters WHERE id NOT IN \
                   (SELECT DISTINCT shared_letters FROM outbox WHERE shared_letters IS NOT NULL)";
        self.run(sql, vec![]).await.map(drop)
    }
}
