//! A last look at Grouper's tables before a removal. The change log can run hours behind them,
//! and no `settle` covers that.

use std::collections::HashSet;

use futures_util::TryStreamExt;

use super::GROUPS;
use super::tables::{IN_POPULATION, MEMBERSHIPS, Tables, bounds};
use crate::engine::{Population, Requirement};
use crate::wire::pb::{GroupSaved, Subject};

/// Those of these subjects who are in the population, through any nesting.
async fn inside(
    tables: &mut Tables,
    population: &Population,
    subjects: &[&Subject],
) -> sqlx::Result<HashSet<(String, String)>> {
    let sql = format!(
        "WITH RECURSIVE held(source, id, group_id) AS ( \
            SELECT s.subject_source, s.subject_id, m.owner_group_id FROM {MEMBERSHIPS} \
                WHERE (s.subject_source, s.subject_id) IN (SELECT * FROM unnest($2, $3)) \
            UNION SELECT held.source, held.id, m.owner_group_id FROM {MEMBERSHIPS} \
                JOIN held ON s.subject_source = '{GROUPS}' AND s.subject_id = held.group_id) \
         SELECT DISTINCT held.source, held.id FROM held \
            JOIN grouper_groups g ON g.id = held.group_id WHERE {IN_POPULATION}"
    );
    let (sources, ids) = subjects.iter().map(|it| (it.source.clone(), it.id.clone())).unzip();
    tables.query(sql, [bounds(population), sources, ids]).try_collect().await
}

/// For each of a group's members, why this requirement gives no ground to remove them now.
pub async fn objections(
    tables: &mut Tables,
    requirement: &Requirement,
    group: &GroupSaved,
    subjects: &[&Subject],
) -> sqlx::Result<Vec<Option<String>>> {
    let Requirement { id, population, exclude_types, allowed_sources, .. } = requirement;
    let for_all = |why: String| Ok(vec![Some(why); subjects.len()]);
    if let Some(kind) = group.types.iter().find(|kind| exclude_types.contains(kind)) {
        return for_all(format!("the group has the type {kind} in Grouper"));
    }
    if !tables.has_population(population).await? {
        return for_all(format!("the population of {id} is disabled or missing in Grouper"));
    }
    // A marked member is removed though inside the population, and only the index knows of marks.
    if requirement.remove_on_leaving_folder.is_some() {
        return Ok(vec![None; subjects.len()]);
    }
    let inside = inside(tables, population, subjects).await?;
    let objection = |Subject { source, id: subject, .. }: &Subject| {
        let meets = inside.contains(&(source.clone(), subject.clone()))
            && allowed_sources.as_ref().is_none_or(|allowed| allowed.contains(source));
        meets.then(|| format!("the subject meets {id} in Grouper"))
    };
    Ok(subjects.iter().copied().map(objection).collect())
}
