//! The `[notifications]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use super::{Invalid, Secret, Span, has_scheme, invalid};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotificationsConfig {
    pub remind_before: Span,
    /// Addresses that hear of holds and broken requirements.
    pub operators: Vec<String>,
    /// By subject source: the address of a subject whose events gave none, with `{id}` in it.
    pub addresses: BTreeMap<String, String>,
    pub smtp: Option<Smtp>,
    pub webhook: Option<Webhook>,
}

impl Default for NotificationsConfig {
    fn default() -> Self {
        Self {
            remind_before: Span::seconds(86_400),
            operators: Vec::new(),
            addresses: BTreeMap::new(),
            smtp: None,
            webhook: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Smtp {
    pub url: Secret,
    pub from: String,
    /// How long a recipient's first notice waits for more.
    #[serde(default = "a_minute")]
    pub digest_after: Span,
    /// A folder whose files replace the built-in templates.
    pub templates: Option<PathBuf>,
}

impl Smtp {
    /// Whether it has a password, and would send that without TLS.
    pub(super) fn may_show_password(&self) -> bool {
        let Ok(url) = url::Url::parse(self.url.expose()) else { return false };
        let requires_tls =
            url.query_pairs().any(|(key, value)| key == "tls" && value == "required");
        url.password().is_some() && url.scheme() == "smtp" && !requires_tls
    }
}

fn a_minute() -> Span {
    Span::seconds(60)
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    pub url: Secret,
    pub secret: Secret,
}

impl NotificationsConfig {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        const ADDRESS: &str = "must be a mail address, like iam@example.edu";
        if self.operators.iter().any(|address| address.parse::<lettre::Address>().is_err()) {
            return invalid(&["notifications", "operators"], format!("each {ADDRESS}"));
        }
        for (source, template) in &self.addresses {
            if !template.contains("{id}") {
                return invalid(
                    &["notifications", "addresses", source],
                    "must be like \"{id}@example.edu\"",
                );
            }
        }
        if let Some(smtp) = &self.smtp {
            if !has_scheme(smtp.url.expose(), &["smtp", "smtps"]) {
                return invalid(
                    &["notifications", "smtp", "url"],
                    "must be like smtps://user:password@host",
                );
            }
            if smtp.from.parse::<lettre::message::Mailbox>().is_err() {
                return invalid(&["notifications", "smtp", "from"], ADDRESS);
            }
        }
        if self
            .webhook
            .as_ref()
            .is_some_and(|webhook| !has_scheme(webhook.url.expose(), &["http", "https"]))
        {
            return invalid(&["notifications", "webhook", "url"], "must be like https://host/path");
        }
        Ok(())
    }
}
