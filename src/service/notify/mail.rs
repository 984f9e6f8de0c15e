//! One digest for each recipient, by SMTP.

use std::sync::Arc;
use std::time::Duration;

use lettre::message::{Mailbox, MultiPart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use minijinja::Environment;
use serde::Serialize;

use crate::config::Smtp;
use crate::engine::Millis;
use crate::ledger::{Letter, Notice, NoticeKind};
use crate::service::{Node, ServiceError, failed};
use crate::text::{Lines, printable, time};

/// Names ending in `.html` are escaped as HTML.
const TEMPLATES: [(&str, &str); 3] = [
    ("subject.txt", include_str!("../../../templates/subject.txt")),
    ("body.txt", include_str!("../../../templates/body.txt")),
    ("body.html", include_str!("../../../templates/body.html")),
];

/// A longer digest could be too large for the server. The template is told how many more.
const MAX_LISTED: usize = 1_000;
const TIMEOUT: Duration = Duration::from_secs(30);
/// Mail that the server refuses outright is tried this often, and for this long.
const REFUSED_RETRY: Millis = 600_000;
const REFUSED_GIVE_UP: Millis = 7 * 86_400_000;

#[derive(Serialize)]
struct Item {
    kind: NoticeKind,
    role: String,
    group: String,
    member: String,
    reason: String,
    deadline: String,
}

#[derive(Serialize)]
struct Digest {
    notices: Vec<Item>,
    more: usize,
}

impl From<&Letter> for Item {
    fn from(Letter { role, notice }: &Letter) -> Self {
        let Notice { kind, text, target, deadline, .. } = notice;
        let member =
            target.as_ref().map(|it| &it.member).map(|member| match member.description.as_str() {
                "" => member.subject.to_string(),
                description => format!("{description} ({})", member.subject),
            });
        let local = |it: Millis| {
            let zoned = jiff::Timestamp::from_millisecond(it)
                .ok()?
                .to_zoned_datetime(jiff::tz::TimeZone::system());
            Some(zoned.strftime("%Y-%m-%d %H:%M %Z").to_string())
        };
        Self {
            kind: *kind,
            role: role.clone(),
            group: printable(target.as_ref().map_or("", |it| &it.group_name)),
            member: printable(&member.unwrap_or_default()),
            reason: printable(text),
            deadline: deadline.and_then(local).unwrap_or_default(),
        }
    }
}

pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    templates: Environment<'static>,
}

fn unusable(error: impl std::fmt::Display) -> ServiceError {
    ServiceError::Mail(error.to_string())
}

impl Mailer {
    /// Loads the templates and tries them, so that a bad one is found at the start.
    pub fn new(config: &Smtp) -> Result<Self, ServiceError> {
        let mut templates = Environment::new();
        if let Some(folder) = config.templates.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(unusable(format!("{} is not a folder", folder.display())));
        }
        for (name, built_in) in TEMPLATES {
            let own = config
                .templates
                .as_ref()
                .map(|folder| folder.join(name))
                .filter(|path| path.exists());
            let own =
                own.map(|path| Lines::open(&path)?.into_text()).transpose().map_err(unusable)?;
            templates
                .add_template_owned(name, own.unwrap_or_else(|| built_in.into()))
                .map_err(unusable)?;
        }
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(config.url.expose())
            .map_err(unusable)?;
        let from = config.from.parse().map_err(unusable)?;
        let mailer = Self { transport: transport.timeout(Some(TIMEOUT)).build(), from, templates };
        let notice = Notice {
            id: String::new(),
            at: 0,
            kind: NoticeKind::Hold,
            text: String::new(),
            target: None,
            managers: vec![],
            deadline: None,
        };
        mailer
            .compose(mailer.from.email.as_ref(), &[Letter { role: "operator".into(), notice }])?;
        Ok(mailer)
    }

    pub async fn test_connection(&self) -> Result<(), ServiceError> {
        self.transport.test_connection().await.map(drop).map_err(unusable)
    }

    fn compose(&self, to: &str, letters: &[Letter]) -> Result<Message, ServiceError> {
        let notices = letters.iter().take(MAX_LISTED).map(Item::from).collect();
        let digest = Digest { notices, more: letters.len().saturating_sub(MAX_LISTED) };
        let render =
            |name| self.templates.get_template(name)?.render(minijinja::value::Serde(&digest));
        let [subject, text, html] = TEMPLATES.map(|(name, _)| render(name).map_err(unusable));
        Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, to.parse().map_err(unusable)?))
            .subject(subject?.split_whitespace().collect::<Vec<_>>().join(" "))
            .message_id(None)
            .multipart(MultiPart::alternative_plain_html(text?, html?))
            .map_err(unusable)
    }

    /// False if nothing was due.
    async fn send_next(&self, node: &Node) -> Result<bool, ServiceError> {
        let now = time::now();
        let Some(parcel) = node.ledger.next_digest(now).await? else { return Ok(false) };
        let (error, refused) = match self.compose(&parcel.recipient, &parcel.messages) {
            Err(error) => (error, true),
            Ok(message) => {
                match tokio::time::timeout(2 * TIMEOUT, self.transport.send(message)).await {
                    Ok(Ok(_)) => return Ok(node.ledger.delivered(&parcel).await.map(|()| true)?),
                    Ok(Err(error)) if error.status().is_some() => {
                        (unusable(&error), error.is_permanent())
                    }
                    // The server is away, which is no fault of this recipient.
                    Ok(Err(error)) => return Err(unusable(error)),
                    Err(elapsed) => return Err(unusable(elapsed)),
                }
            }
        };
        failed("mail", &error);
        if refused && parcel.messages.iter().all(|it| it.notice.at < now - REFUSED_GIVE_UP) {
            tracing::error!(
                recipient = parcel.recipient,
                "giving up on mail that has been refused for a week"
            );
            node.ledger.delivered(&parcel).await?;
        } else {
            let wait = if refused { REFUSED_RETRY } else { 30_000 };
            node.ledger.postpone_mail(&parcel.recipient, now + wait).await?;
        }
        Ok(true)
    }

    pub async fn run(self, node: Arc<Node>) {
        crate::service::drain(&node, "mail", || self.send_next(&node)).await;
    }
}
