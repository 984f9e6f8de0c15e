//! Sends the outbox: to Kafka, by mail and to the webhook.

mod drain;
mod mail;
mod notices;
pub mod refusals;
pub mod relay;
mod webhook;
pub mod witness;

pub use self::mail::Mailer;
pub use self::relay::{Output, Relay};
pub use self::webhook::WebhookSender;
