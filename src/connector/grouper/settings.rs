//! Grouper's settings for membership requirements, as eligd's.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::properties::{Properties, Property, REQUIREMENT, SCREEN, VETO};
use crate::config::Config;
use crate::text::FileError;

const HEAD: &str = "\
# Converted from Grouper's properties. Each requirement starts with mode = \"read_only\":
# eligd records whom it would remove, and removes nobody until you set mode = \"enforce\".

# Grouper's loaders and composites can split one move over separate runs, so someone can look
# ineligible for minutes. Keep this longer than the time between such runs.
settle = \"10m\"
";

#[derive(Clone, Copy)]
enum Kind {
    Text,
    Switch,
    Number,
    List,
}

struct Conversion<'a> {
    properties: &'a Properties,
    used: BTreeSet<String>,
    notes: Vec<String>,
}

fn is_related(key: &str) -> bool {
    key.to_lowercase().contains("membershiprequire")
        || key.starts_with(SCREEN)
        || key.starts_with(VETO)
}

/// Returns the configuration, and what its user should know about it. `name` is the last file's.
pub fn convert(properties: Properties, name: &str) -> Result<(String, Vec<String>), FileError> {
    if !properties.0.keys().any(|key| is_related(key)) {
        let problem = format!(
            "no key starts with {REQUIREMENT}; give grouper.properties or ESB JSON, or read the settings in Grouper's database with --database-url"
        );
        return Err(FileError { file: name.into(), line: None, problem });
    }
    let mut conversion =
        Conversion { properties: &properties, used: BTreeSet::new(), notes: vec![] };
    let text = format!("{HEAD}{}", conversion.all()?);
    Config::parse("the converted configuration", &text)
        .map_err(|error| FileError { line: None, ..error })?;
    let Conversion { used, mut notes, .. } = conversion;
    let left = properties.0.iter().filter(|(key, _)| is_related(key) && !used.contains(*key));
    notes.extend(left.map(|(key, property)| {
        let why = if key.ends_with(".elConfig") || property.is_expression() {
            "it is an expression; write its value into the result"
        } else {
            "no converted requirement has a use for it"
        };
        property.error(format!("{key} was not carried over: {why}")).to_string()
    }));
    Ok((text, notes))
}

fn typed(key: &str, property: &Property, kind: Kind) -> Result<Value, FileError> {
    let text = &property.value;
    let wrong = |remedy| property.error(format!("{key} is {text:?}; write {remedy}"));
    Ok(match kind {
        Kind::Text => text.as_str().into(),
        Kind::Switch => property.boolean().ok_or_else(|| wrong("true or false"))?.into(),
        Kind::Number => text.parse::<i64>().map_err(|_| wrong("a whole number"))?.into(),
        Kind::List => text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .collect::<Vec<_>>()
            .into(),
    })
}

impl Conversion<'_> {
    /// None for a blank value, which in Grouper means the default.
    fn take(&mut self, key: String, kind: Kind) -> Result<Option<Value>, FileError> {
        let found = self.properties.0.get(&key).filter(|property| !property.is_expression());
        let Some(property) = found else { return Ok(None) };
        let value =
            if property.value.is_empty() { None } else { Some(typed(&key, property, kind)?) };
        self.used.insert(key);
        Ok(value.filter(|value| value.as_array().is_none_or(|list| !list.is_empty())))
    }

    fn table(&mut self, prefix: &str, keys: &[(&str, &str, Kind)]) -> Result<Table, FileError> {
        let mut table = Table::new();
        for &(theirs, ours, kind) in keys {
            table.extend(
                self.take(format!("{prefix}{theirs}"), kind)?.map(|value| (ours.into(), value)),
            );
        }
        Ok(table)
    }

    fn all(&mut self) -> Result<Table, FileError> {
        let global = [
            ("hookEnable", "hook_enable", Kind::Switch),
            ("changeLogEnable", "change_log_enable", Kind::Switch),
            ("keepLogsForDays", "keep_logs_for_days", Kind::Number),
            ("sourceIdsToIgnore", "ignore_sources", Kind::List),
        ];
        let mut all = self.table(REQUIREMENT, &global)?;
        let mut requirements = Table::new();
        for id in self.properties.ids(REQUIREMENT) {
            if global.iter().all(|(key, ..)| *key != id) {
                requirements.extend(self.requirement(&id)?.map(|table| (id, table.into())));
            }
        }
        if requirements.is_empty() {
            self.notes.push(
                "no requirement was found; if they are in Grouper's database, add --database-url"
                    .into(),
            );
        }
        all.insert("requirement".into(), requirements.into());
        Ok(all)
    }

    fn requirement(&mut self, id: &str) -> Result<Option<Table>, FileError> {
        let prefix = format!("{REQUIREMENT}{id}.");
        let keys = [
            ("attributeName", "attribute", Kind::Text),
            ("requireGroupName", "require_group", Kind::Text),
            ("hookEnable", "hook_enable", Kind::Switch),
            ("sourceIdsToIgnore", "ignore_sources", Kind::List),
        ];
        let mut table = self.table(&prefix, &keys)?;
        if let Some((lacking, ..)) =
            keys[..2].iter().find(|(_, ours, _)| !table.contains_key(*ours))
        {
            self.notes.push(format!("the requirement {id} was left out: set {prefix}{lacking}"));
            return Ok(None);
        }
        table.insert("mode".into(), "read_only".into());
        match self.take(format!("{prefix}uiKey"), Kind::Text)?.as_ref().and_then(Value::as_str) {
            Some(key) => match self.take(format!("{VETO}{key}"), Kind::Text)? {
                Some(text) => drop(table.insert("veto_text".into(), text)),
                None => self.notes.push(format!(
                    "the requirement {id} has no veto text; add the file that sets {VETO}{key}"
                )),
            },
            None => self.notes.push(format!(
                "Grouper ignores the requirement {id}, since {prefix}uiKey is not set; \
                 check that you want it before you enforce it"
            )),
        }
        let attribute = table["attribute"].as_str().unwrap_or_default();
        if let Some(screen) = self.properties.ids_for(SCREEN, attribute).first() {
            let keys = [
                ("attributeName", "attribute", Kind::Text),
                ("label", "label", Kind::Text),
                ("description", "description", Kind::Text),
                ("index", "index", Kind::Number),
            ];
            table.extend(self.table(&format!("{SCREEN}{screen}."), &keys)?);
        }
        Ok(Some(table))
    }
}
