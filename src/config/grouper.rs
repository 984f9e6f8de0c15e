//! The `[grouper]` table.

use serde::Deserialize;

use super::values::{Secret, Span};
use super::{Invalid, invalid, is_postgres};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeedKind {
    /// eligd polls the change-log table.
    #[default]
    ChangeLog,
    /// Grouper's ESB publisher posts to eligd.
    Esb,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GrouperConfig {
    pub database_url: Secret,
    /// The folder of Grouper's own objects, where the doctor looks for its administrators.
    pub root_folder: String,
    /// The requirements that are not compared with Grouper's settings.
    pub own_requirements: Vec<String>,
    pub feed: FeedKind,
    pub poll_every: Span,
    pub esb_secret: Option<Secret>,
    /// Without them, commands are left to some other receiver.
    pub web_services: Option<WebServices>,
}

impl Default for GrouperConfig {
    fn default() -> Self {
        Self {
            database_url: Secret::default(),
            root_folder: "etc".into(),
            own_requirements: Vec::new(),
            feed: FeedKind::default(),
            poll_every: Span::seconds(1),
            esb_secret: None,
            web_services: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebServices {
    pub url: String,
    pub user: String,
    pub password: Secret,
    /// Subjects in one call.
    #[serde(default = "a_hundred")]
    pub batch_size: usize,
}

fn a_hundred() -> usize {
    100
}

impl GrouperConfig {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let wrong = |key, problem: &str| invalid(&["grouper", key], problem);
        if !is_postgres(&self.database_url) {
            return wrong(
                "database_url",
                "must name Grouper's database, like postgres://user@host/name; eligd cannot read one on MySQL or Oracle",
            );
        }
        if self.root_folder.is_empty() || self.root_folder.ends_with(':') {
            return wrong("root_folder", "must be a folder like \"etc\", with no colon at its end");
        }
        // The poller renews its lease at each poll.
        if !(10..=5_000).contains(&self.poll_every.0) {
            return wrong("poll_every", "must be from \"10ms\" to \"5s\"");
        }
        match (self.feed, self.esb_secret.as_ref().map(|secret| secret.expose().len())) {
            (FeedKind::Esb, None | Some(..16)) => wrong(
                "esb_secret",
                "the receiver needs a secret of at least 16 characters; set one",
            ),
            (FeedKind::ChangeLog, Some(_)) => {
                wrong("esb_secret", "is for the receiver; set feed = \"esb\", or remove it")
            }
            _ => self.web_services.as_ref().map_or(Ok(()), WebServices::validate),
        }
    }
}

impl WebServices {
    fn validate(&self) -> Result<(), Invalid> {
        let is_plain = |url: url::Url| {
            ["http", "https"].contains(&url.scheme())
                && url.password().or(url.query()).or(url.fragment()).is_none()
                && url.username().is_empty()
        };
        if !url::Url::parse(&self.url).is_ok_and(is_plain) {
            let problem =
                "must be like https://host/grouper-ws/servicesRest/v4_0_000, with no login in it";
            return invalid(&["grouper", "web_services", "url"], problem);
        }
        if !(1..=1_000).contains(&self.batch_size) {
            return invalid(&["grouper", "web_services", "batch_size"], "must be from 1 to 1000");
        }
        Ok(())
    }
}
