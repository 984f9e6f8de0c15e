//! Change-log entries as events. An entry says too little, and can be one step of a change that
//! was a single transaction in Grouper, so the tables are asked how things stand.

use std::collections::HashMap;

use futures_util::TryStreamExt;

use super::entry::{Entry, Fact, Member, Path, Stamp, TYPE_NAME, bears_on_types};
use super::error::Result;
use super::names::only_flattened;
use super::tables::{Tables, Whose};
use crate::config::Config;
use crate::connector::outlet::Outlet;
use crate::engine::{Owner, Population};
use crate::wire::pb::{self, event::Change};

struct Translation<'a> {
    config: &'a Config,
    tables: &'a mut Tables,
    outlet: &'a mut Outlet,
    stamp: Stamp,
    /// The batch's memberships that hold now.
    holding: HashMap<Member, pb::Subject>,
}

fn members(entries: &[Entry]) -> impl DoubleEndedIterator<Item = (Stamp, &Member)> {
    entries.iter().filter_map(|entry| match &entry.fact {
        Fact::Member { member, .. } => Some((entry.stamp, member)),
        _ => None,
    })
}

pub async fn translate(
    entries: &[Entry],
    config: &Config,
    tables: &mut Tables,
    outlet: &mut Outlet,
) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let (flattened, stated): (Vec<_>, Vec<_>) =
        members(entries).partition(|(_, member)| member.path == Path::Flattened);
    // Both ends, since the setting may have been changed in between.
    let mut ends: Vec<_> =
        flattened.first().into_iter().chain(flattened.last()).map(|&(stamp, _)| stamp).collect();
    ends.dedup_by_key(|stamp| stamp.sequence);
    for stamp in ends {
        if !tables.logs_immediate(stamp).await? {
            outlet.doubt(&only_flattened());
            break;
        }
    }
    let stated: Vec<_> = stated.into_iter().map(|(_, member)| member).collect();
    let dead =
        tables.dead_groups(stated.iter().map(|member| member.group.clone()).collect()).await?;
    let holding = tables.members(Whose::These(stated)).try_collect().await?;
    let mut translation = Translation { config, tables, outlet, stamp: Stamp::default(), holding };
    // Grouper empties a group before it logs its end. An empty population would remove everyone.
    // These go without a sequence number, since a snapshot may cover only the batch's first part.
    for group in dead {
        translation.group(&group).await?;
    }
    for entry in entries {
        translation.stamp = entry.stamp;
        translation.fact(&entry.fact).await?;
    }
    Ok(())
}

impl Translation<'_> {
    async fn push(&mut self, change: Change) -> Result<()> {
        Ok(self.outlet.push(self.stamp.on(change)).await?)
    }

    async fn fact(&mut self, fact: &Fact) -> Result<()> {
        match fact {
            Fact::Member { added, member } => self.member(*added, member).await,
            Fact::Group { id, .. } => self.group(id).await,
            Fact::Folder { deleted: true, id, .. } => {
                self.push(Change::FolderDeleted(pb::Deleted { id: id.clone() })).await
            }
            Fact::Folder { id, name, .. } => {
                self.push(Change::FolderSaved(pb::FolderSaved {
                    id: id.clone(),
                    name: name.clone(),
                }))
                .await
            }
            Fact::Composite { group, definition, .. } => {
                // Being the right factor can give a type, and ceasing to be can take it away.
                let right = self.composite(group).await?;
                for right in
                    right.iter().chain(definition.as_ref().map(|composite| &composite.right))
                {
                    self.group(right).await?;
                }
                Ok(())
            }
            Fact::Assignment { attribute, owner, .. } => self.assignment(attribute, owner).await,
            Fact::Annotation { attribute, on: assignment, .. }
            | Fact::Value { attribute, of: assignment, .. }
                if attribute.ends_with(TYPE_NAME) =>
            {
                match self.tables.group_under(assignment).await? {
                    Some(group) => self.group(&group).await,
                    None => Ok(()),
                }
            }
            // No membership entry follows, and the new id would seem to be in no population.
            Fact::Subject { source, id } => self.add_all(Whose::Subject { source, id }).await,
            Fact::Annotation { .. } | Fact::Value { .. } | Fact::Other => Ok(()),
        }
    }

    /// Flattened entries are left out: eligd follows nesting itself, and a snapshot has none.
    async fn member(&mut self, added: bool, member: &Member) -> Result<()> {
        if member.path == Path::Flattened {
            return Ok(());
        }
        let holding = self.holding.get(member).cloned();
        // One that is back already returns at once, since its entry may be a long way off. The
        // removal is still sent, to confirm a case.
        let removal = (!added).then(|| member.change(false, member.subject()));
        let addition = holding.or_else(|| added.then(|| member.subject()));
        let addition = addition.map(|subject| member.change(true, subject));
        for change in [removal.flatten(), addition.flatten()].into_iter().flatten() {
            self.push(change).await?;
        }
        Ok(())
    }

    async fn add_all(&mut self, whose: Whose<'_>) -> Result<()> {
        let mut additions = self.tables.additions(whose);
        while let Some(change) = additions.try_next().await? {
            self.outlet.push(self.stamp.on(change)).await?;
        }
        Ok(())
    }

    fn is_population(&self, name: &str) -> bool {
        self.config.requirement.values().any(|requirement| match requirement.population() {
            Population::Group(group) => group == name,
            Population::Folder(folder) => name.starts_with(&(folder + ":")),
        })
    }

    /// Sent for each entry that bears on it, since an earlier one may be skipped as a repeat.
    async fn group(&mut self, id: &str) -> Result<()> {
        let Some(saved) = self.tables.group(id).await? else {
            return self.push(Change::GroupDeleted(pb::Deleted { id: id.into() })).await;
        };
        // This may be what enables it, and the log has its members only later.
        if !saved.disabled && self.is_population(&saved.name) {
            self.add_all(Whose::Group(id)).await?;
            self.composite(id).await?;
        }
        self.push(Change::GroupSaved(saved)).await
    }

    /// Returns its right factor.
    async fn composite(&mut self, group: &str) -> Result<Option<String>> {
        let found = self.tables.composites(Some(vec![group.into()])).try_collect::<Vec<_>>();
        let definition = found.await?.pop().map(|(_, definition)| definition);
        let change = match &definition {
            Some(composite) => {
                Change::composite(group, composite.operation, &composite.left, &composite.right)
            }
            None => Change::CompositeCleared(pb::CompositeCleared { group: group.into() }),
        };
        self.push(change).await.map(|()| definition.map(|composite| composite.right))
    }

    /// An attribute can be on its owner twice, so one deletion need not take it off.
    async fn assignment(&mut self, attribute: &str, owner: &Owner) -> Result<()> {
        let (Owner::Group(id) | Owner::Folder(id)) = owner;
        if matches!(owner, Owner::Group(_)) && bears_on_types(attribute) {
            self.group(id).await?;
        }
        let all: Vec<_> = self.tables.assignments(Some(vec![id.clone()])).try_collect().await?;
        let assigned = all.iter().any(|(name, _)| name == attribute);
        self.push(Change::assignment(assigned, attribute, owner.clone())).await
    }
}
