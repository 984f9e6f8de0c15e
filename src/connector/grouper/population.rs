//! Who is in a population by Grouper's tables, whatever its jobs have yet to do.
//!
//! A composite's stored members are written by a job, which can be hours behind. So only immediate
//! memberships are read, and each composite is worked out from its factors.

use std::collections::{HashMap, HashSet};

use futures_util::TryStreamExt;

use super::tables::{MEMBERSHIPS, Tables, sources_and_ids};
use crate::engine::{Composite, GROUP_SOURCE};
use crate::wire::pb::Subject;

/// The enabled groups that a population depends on, by their ids.
#[derive(Default)]
struct Structure {
    roots: Vec<String>,
    children: HashMap<String, Vec<String>>,
    composites: HashMap<String, Composite<String>>,
}

impl Structure {
    /// Walks down from the population's own groups, one level for each round of queries.
    async fn read(tables: &mut Tables, roots: Vec<String>) -> sqlx::Result<Self> {
        let mut structure = Self { roots, ..Self::default() };
        let mut level = structure.roots.clone();
        let mut seen: HashSet<_> = level.iter().cloned().collect();
        while !level.is_empty() {
            let sql = format!(
                "SELECT m.owner_group_id, s.subject_id FROM {MEMBERSHIPS} WHERE m.mship_type = 'immediate' \
                 AND s.subject_source = '{GROUP_SOURCE}' AND m.owner_group_id = ANY($1)"
            );
            let nestings: Vec<(String, String)> =
                tables.query(sql, [level.clone()]).try_collect().await?;
            let composites: Vec<_> = tables.composites(Some(level)).try_collect().await?;
            level = Vec::new();
            for (parent, child) in nestings {
                level.push(child.clone());
                structure.children.entry(parent).or_default().push(child);
            }
            for (group, composite) in composites {
                level.extend([composite.left.clone(), composite.right.clone()]);
                structure.composites.insert(group, composite);
            }
            level.retain(|group| seen.insert(group.clone()));
            let dead: HashSet<_> = tables.dead_groups(level.clone()).await?.into_iter().collect();
            level.retain(|group| !dead.contains(group));
        }
        Ok(structure)
    }
}

/// Works out one subject's effective memberships.
struct Evaluation<'a> {
    structure: &'a Structure,
    immediate: &'a HashSet<String>,
    /// Whether each composite has them. One that depends on itself adds nobody that way.
    results: HashMap<&'a str, bool>,
}

impl<'a> Evaluation<'a> {
    fn is_in_any(&mut self, mut to_visit: Vec<&'a String>) -> bool {
        let mut seen = HashSet::new();
        while let Some(group) = to_visit.pop() {
            if !seen.insert(group) {
                continue;
            }
            if self.immediate.contains(group) || self.is_in_composite(group) {
                return true;
            }
            to_visit.extend(self.structure.children.get(group).into_iter().flatten());
        }
        false
    }

    fn is_in_composite(&mut self, group: &'a str) -> bool {
        let Some(composite) = self.structure.composites.get(group) else { return false };
        if let Some(&known) = self.results.get(group) {
            return known;
        }
        self.results.insert(group, false);
        let left = self.is_in_any(vec![&composite.left]);
        let right = self.is_in_any(vec![&composite.right]);
        let result = composite.operation.includes(left, right);
        self.results.insert(group, result);
        result
    }
}

/// Those of these subjects who are in any of the groups `roots`, each as its source and id.
pub async fn inside(
    tables: &mut Tables,
    roots: Vec<String>,
    subjects: &[&Subject],
) -> sqlx::Result<HashSet<(String, String)>> {
    let (sources, ids) = sources_and_ids(subjects);
    let sql = format!(
        "SELECT s.subject_source, s.subject_id, m.owner_group_id FROM {MEMBERSHIPS} \
         WHERE m.mship_type = 'immediate' AND (s.subject_source, s.subject_id) IN (SELECT * FROM unnest($1, $2))"
    );
    let rows: Vec<(String, String, String)> =
        tables.query(sql, [sources, ids]).try_collect().await?;
    let mut by_subject = HashMap::<_, HashSet<_>>::new();
    for (source, id, group) in rows {
        by_subject.entry((source, id)).or_default().insert(group);
    }
    let structure = &Structure::read(tables, roots).await?;
    by_subject.retain(|_, immediate| {
        let mut evaluation = Evaluation { structure, immediate, results: HashMap::new() };
        evaluation.is_in_any(structure.roots.iter().collect())
    });
    Ok(by_subject.into_keys().collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Operation;

    /// `all` nests itself and `both`, a composite of `left` and `right`. `right` nests `team`.
    fn is_inside(operation: Operation, groups: &[&str]) -> bool {
        let composite = Composite { operation, left: "left".into(), right: "right".into() };
        let structure = &Structure {
            roots: vec!["all".into()],
            children: HashMap::from([
                ("all".into(), vec!["all".into(), "both".into()]),
                ("right".into(), vec!["team".into()]),
            ]),
            composites: HashMap::from([("both".into(), composite)]),
        };
        let immediate = &groups.iter().map(|group| group.to_string()).collect();
        let mut evaluation = Evaluation { structure, immediate, results: HashMap::new() };
        evaluation.is_in_any(structure.roots.iter().collect())
    }

    #[test]
    fn composites_are_worked_out_through_nestings() {
        for (operation, expected) in [
            (Operation::Union, [false, true, true, true]),
            (Operation::Intersection, [false, false, false, true]),
            (Operation::Complement, [false, true, false, false]),
        ] {
            let subjects = [&[][..], &["left"], &["team"], &["left", "team"]];
            assert_eq!(subjects.map(|groups| is_inside(operation, groups)), expected);
        }
    }
}
