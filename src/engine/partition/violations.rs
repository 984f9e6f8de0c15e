//! Works out one subject's violations from the index.

use super::index::Index;
use crate::engine::failsafe::InPopulations;
use crate::engine::model::{Marks, SubjectNumber, Violation};
use crate::engine::structure::Site;

/// The violations of a subject who is in `populations`, less what they are exempt from.
pub fn violations(
    site: &Site,
    index: &Index,
    subject: SubjectNumber,
    populations: &InPopulations,
    marks: &Marks,
) -> Vec<Violation> {
    let rules = site.rules();
    let mut violations = Vec::new();
    for group in rules.protected_groups(index.entries(subject)) {
        if marks.of(group).is_empty() && rules.surely_meets(group, populations) {
            continue;
        }
        violations.extend(rules.violation(group, index.source(subject), populations, marks));
    }
    let controls = site.controls();
    if violations.is_empty() || controls.exemptions.is_empty() {
        return violations;
    }
    let subject = index.subject(subject);
    for violation in &mut violations {
        let group_id = site.ids().get(violation.group);
        violation.failed.retain(|(requirement, _)| {
            !controls.exempts(
                &subject,
                group_id,
                &rules.requirement(*requirement).id,
                rules.settings(),
            )
        });
    }
    violations.retain(|violation| !violation.failed.is_empty());
    violations
}
