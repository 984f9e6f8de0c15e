//! Checks a site before eligd starts on it. It changes nothing.

use std::time::Duration;

use futures_util::TryStreamExt;

use super::entry::TYPE_MARKER;
use super::error::{GrouperError, Result};
use super::names::{NON_FLATTENED, only_flattened};
use super::properties::{Properties, REQUIREMENT};
use super::tables::{Tables, Whose};
use super::web::Web;
use crate::config::{Config, GrouperConfig, RequirementConfig};
use crate::engine::Population;

const CONNECT_LIMIT: Duration = Duration::from_secs(30);
const AUTO_REGISTER: &str = "grouperHook.MembershipRequireMembershipHook.autoRegister";

#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
pub enum Grade {
    #[strum(to_string = "ok")]
    Ok,
    #[strum(to_string = "warning")]
    Warning,
    #[strum(to_string = "FAILED")]
    Failed,
}

pub struct Finding {
    pub grade: Grade,
    pub topic: String,
    pub text: String,
}

type Verdict = (Grade, String);

fn finding(topic: &str, verdict: Result<Verdict>) -> Finding {
    let (grade, text) = verdict.unwrap_or_else(|error| (Grade::Failed, error.to_string()));
    Finding { grade, topic: topic.into(), text }
}

/// `properties` are those of Grouper's files. Any that its database holds go over them.
pub async fn examine(
    config: &Config,
    grouper: &GrouperConfig,
    mut properties: Properties,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Err(error) = database(config, grouper, &mut properties, &mut findings).await {
        findings.push(finding("database", Err(error)));
    }
    findings.push(finding("web services", login(grouper).await));
    findings.push(finding("rollback", Ok(hook(config, &properties))));
    findings
}

async fn database(
    config: &Config,
    grouper: &GrouperConfig,
    properties: &mut Properties,
    findings: &mut Vec<Finding>,
) -> Result<()> {
    let opened = tokio::time::timeout(CONNECT_LIMIT, Tables::open(grouper)).await;
    let silent =
        GrouperError::not_now("Grouper's database does not answer; check grouper.database_url");
    let tables = &mut opened.map_err(|_| silent)??;
    findings.push(finding("database", Ok(access(tables).await?)));
    let marker = grouper.root_folder.clone() + TYPE_MARKER;
    if !has_attribute(tables, &marker).await? {
        let text = format!(
            "Grouper has no attribute {marker}, so loader groups would not be recognized; \
             set grouper.root_folder to its grouper.rootStemForBuiltinObjects"
        );
        findings.push(finding("group types", Ok((Grade::Failed, text))));
    }
    for (id, it) in &config.requirement {
        findings.push(finding(&format!("requirement {id}"), Ok(requirement(tables, it).await?)));
    }
    let last = tables.last_membership_entry().await?;
    let logged = match last {
        Some(stamp) => Some(tables.logs_immediate(stamp).await?),
        None => None,
    };
    // Last, since the role need not be let into this table, and a refusal ends the transaction.
    stored_settings(tables, properties).await.ok();
    findings.push(finding("feed", Ok(feed(logged, properties.boolean(NON_FLATTENED)))));
    Ok(())
}

/// Runs each query that the feed and the snapshot use, on no rows.
async fn access(tables: &mut Tables) -> Result<Verdict> {
    let none = || Some(Vec::new());
    tables.groups(none()).try_collect::<Vec<_>>().await?;
    tables.composites(none()).try_collect::<Vec<_>>().await?;
    tables.assignments(none()).try_collect::<Vec<_>>().await?;
    tables.members(Whose::These(Vec::new())).try_collect::<Vec<_>>().await?;
    tables.entries_after(0, 0).await?;
    tables.logs_immediate(Default::default()).await?;
    let db = tables.connection();
    sqlx::query("SELECT id, name FROM grouper_stems LIMIT 0").execute(&mut *db).await?;
    let is_standby = sqlx::query_scalar("SELECT pg_is_in_recovery()").fetch_one(db).await?;
    if is_standby {
        let text = "this is a standby, which can be out of date; use the primary";
        return Ok((Grade::Warning, text.into()));
    }
    Ok((Grade::Ok, "every table that eligd needs can be read".into()))
}

async fn has_attribute(tables: &mut Tables, name: &str) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT 1 FROM grouper_attribute_def_name WHERE name = $1)";
    Ok(sqlx::query_scalar(sql).bind(name).fetch_one(tables.connection()).await?)
}

async fn requirement(tables: &mut Tables, requirement: &RequirementConfig) -> Result<Verdict> {
    let attribute = &requirement.attribute;
    let population = requirement.population();
    let groups = match &population {
        Population::Group(name) => format!("enabled group {name}"),
        Population::Folder(name) => format!("enabled group under {name}"),
    };
    let found = [
        (format!("attribute {attribute}"), has_attribute(tables, attribute).await?),
        (groups, tables.has_population(&population).await?),
    ];
    let missing: Vec<_> =
        found.iter().filter(|(_, is_there)| !is_there).map(|(what, _)| what.as_str()).collect();
    Ok(if missing.is_empty() {
        (Grade::Ok, format!("Grouper has the {} and an {}", found[0].0, found[1].0))
    } else {
        {
            let missing = missing.join(" and no ");
            (
                Grade::Failed,
                format!("Grouper has no {missing}; correct the name, or put it in Grouper"),
            )
        }
    })
}

async fn stored_settings(tables: &mut Tables, properties: &mut Properties) -> Result<()> {
    let sql = "SELECT config_key, COALESCE(config_value, '') FROM grouper_config \
               WHERE config_key = ANY($1) OR starts_with(config_key, $2[1])";
    let keys = [vec![NON_FLATTENED.into(), AUTO_REGISTER.into()], vec![REQUIREMENT.into()]];
    let found: Vec<(String, String)> = tables.query(sql.into(), keys).try_collect().await?;
    for (key, value) in &found {
        properties.set(key, value, "grouper_config", None);
    }
    Ok(())
}

fn feed(logged: Option<bool>, setting: Option<bool>) -> Verdict {
    match (logged, setting) {
        (Some(true), _) => (Grade::Ok, "the change log carries immediate memberships".into()),
        (Some(false), _) | (None, Some(false)) => (
            Grade::Failed,
            format!("{}, then change a membership and check again", only_flattened()),
        ),
        (None, Some(true)) => (Grade::Ok, format!("{NON_FLATTENED} is on")),
        (None, None) => (
            Grade::Warning,
            format!(
                "the change log has no membership to tell by; make sure that {NON_FLATTENED} = true, \
                 then change a membership and check again"
            ),
        ),
    }
}

async fn login(grouper: &GrouperConfig) -> Result<Verdict> {
    let Some(web) = &grouper.web_services else {
        let text =
            "none are configured, so eligd removes nobody from Grouper; add [grouper.web_services]";
        return Ok((Grade::Warning, text.into()));
    };
    Web::new(web)?.log_in().await?;
    Ok((Grade::Ok, format!("{} can log in", web.user)))
}

/// The hook is on unless a setting is seen to turn it off.
fn hook(config: &Config, properties: &Properties) -> Verdict {
    let is_off = |key: &str| properties.boolean(key) == Some(false);
    let all_off = is_off(AUTO_REGISTER) || is_off(&format!("{REQUIREMENT}hookEnable"));
    let is_hooked = |requirement: &RequirementConfig| {
        let ids = properties.ids_for(REQUIREMENT, &requirement.attribute);
        ids.is_empty() || ids.iter().any(|id| !is_off(&format!("{REQUIREMENT}{id}.hookEnable")))
    };
    let hooked =
        config.requirement.iter().filter(|(_, requirement)| !all_off && is_hooked(requirement));
    let hooked: Vec<_> = hooked.map(|(id, _)| id.as_str()).collect();
    if hooked.is_empty() {
        return (
            Grade::Ok,
            "Grouper's hook is off, so it vetoes neither rollbacks nor adds".into(),
        );
    }
    let text = format!(
        "no setting turns Grouper's own hook off for {}, so it would veto restoring someone who is \
         still ineligible; for such a rollback, set {REQUIREMENT}ID.hookEnable = false",
        hooked.join(", ")
    );
    (Grade::Warning, text)
}
