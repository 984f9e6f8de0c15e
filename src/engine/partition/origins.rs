//! Works out what brought a violation about, and puts that into words for its case.

use super::leavers::Leavers;
use super::subject_state::SubjectState;
use crate::engine::model::{
    GroupNumber, Leaving, Onset, Origin, SubjectNumber, Trigger, Violation, WallTime,
};
use crate::engine::structure::Site;

/// A membership event that changed the index.
#[derive(Clone, Copy)]
pub struct Change {
    pub group: GroupNumber,
    pub is_added: bool,
    /// The time that the event gives.
    pub at: WallTime,
}

/// Names a change as the origin of those violations that have none yet, and that it can have begun.
pub fn note(site: &Site, state: &mut SubjectState, change: Change) {
    let bears_on_a_population = if change.is_added {
        site.feeders().is_excluding(change.group)
    } else {
        site.feeders().is_feeding(change.group)
    };
    let mut origins = std::mem::take(&mut state.origins);
    let name_origin = |group, origin: &mut Origin| {
        if origin.trigger == Trigger::OtherEvent
            && let Some(violation) = state.violation(group)
            && let Some(found) = origin_in(site, change, violation)
        {
            *origin = found;
        }
    };
    if bears_on_a_population {
        for (group, origin) in origins.iter_mut() {
            name_origin(group, origin);
        }
    } else {
        for origin in origins.of_mut(change.group) {
            name_origin(change.group, origin);
        }
    }
    state.origins = origins;
}

/// The origin of a violation, if this change can have begun it.
fn origin_in(site: &Site, change: Change, violation: &Violation) -> Option<Origin> {
    let Change { group, is_added, at } = change;
    let mut failed = violation.requirements().map(|number| site.rules().requirement(number));
    let fed = site.feeders().fed_by(group);
    let trigger = if is_added && group == violation.group {
        Trigger::Added
    } else if is_added && site.feeders().is_excluding(group) {
        Trigger::Joined(group)
    } else if !is_added && failed.any(|own| fed.iter().any(|name| **name == *own.population.name()))
    {
        Trigger::Left(group)
    } else {
        return None;
    };
    Some(Origin { trigger, at })
}

/// The onset of one subject's violation.
pub fn onset(
    site: &Site,
    (leavers, subject): (&Leavers, SubjectNumber),
    violation: &Violation,
    Origin { trigger, at }: Origin,
) -> Onset {
    let failed = || violation.requirements().map(|number| site.rules().requirement(number));
    let population = failed().next().map_or("", |requirement| requirement.population.name());
    let leaving = failed().find_map(|own| leavers.leaving(site, subject, own.population.name()));
    let mut left = leaving.as_ref().map(|leaving| (leaving.group_name.clone(), leaving.at));
    let mut began_at = at;
    let is_by_this_sync =
        |leaving: &Leaving| leaving.snapshot.as_deref() == site.full_syncs().latest();
    let what = match (trigger, &leaving) {
        (Trigger::Left(group), _) => {
            left = Some((site.label(group).into(), at));
            format!("left {}", site.label(group))
        }
        (Trigger::Joined(group), _) => {
            // They have not left the group that made them eligible.
            left = None;
            format!("joined {}", site.label(group))
        }
        (Trigger::Added, _) => "was added while not eligible".into(),
        (Trigger::Protection, _) => "a requirement began to apply to the group".into(),
        (Trigger::Settings, _) => "the requirements or their assignments changed".into(),
        (Trigger::ExemptionEnded, _) => "an exemption ended".into(),
        (Trigger::Structure, Some(leaving)) => {
            format!("{} ceased to count towards {population}", leaving.group_name)
        }
        (Trigger::Structure, None) => format!("the groups that make up {population} changed"),
        (Trigger::FullSync, Some(leaving)) if is_by_this_sync(leaving) => {
            began_at = leaving.at;
            format!("a full sync showed the loss of {}", leaving.group_name)
        }
        (Trigger::FullSync, _) => "a full sync showed it".into(),
        (Trigger::Start | Trigger::OtherEvent, Some(leaving)) => {
            began_at = leaving.at;
            format!("{} {}", leavers.way_of_leaving(site, subject, leaving), leaving.group_name)
        }
        (Trigger::Start, None) => "it was already so when eligd started".into(),
        (Trigger::OtherEvent, None) => "the member's groups changed".into(),
    };
    Onset { at: began_at, what: what.into(), left }
}
