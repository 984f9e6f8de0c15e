//! Rules 1 to 8 of `docs/concepts.md`. Rule 9 is in `partition/tests/job_changes.rs`.

use crate::engine::{Operation, Owner, State};
use crate::testing::BareEngine;
use crate::testing::campus::*;
use crate::wire::pb::{self, event::Change};

fn disabled(group: &str) -> Change {
    saved(group, |group| group.disabled = true)
}

fn deleted(group: &str) -> Change {
    Change::GroupDeleted(pb::Deleted { id: group.into() })
}

fn protect_folder(id: &str) -> Change {
    Change::assignment(true, ATTRIBUTE, Owner::Folder(id.into()))
}

/// Whether `ann`, who is in the library and the wiki, is removed after these changes.
fn is_ann_removed_after(changes: impl IntoIterator<Item = Change>) -> bool {
    let mut campus = Campus::new();
    campus.hire(["ann"]);
    campus.send_all(changes);
    campus.end_waits();
    campus.removed() == ["ann"]
}

/// Whether an outsider in `group` is removed, under these keys and after these changes.
fn is_protected(group: &str, keys: &str, changes: impl IntoIterator<Item = Change>) -> bool {
    let mut campus = Campus::with("", keys);
    campus.send_all(changes);
    campus.add(group, "outsider");
    campus.end_waits();
    campus.removed_from(group) == ["outsider"]
}

#[test]
fn rule_1_a_group_is_live_until_it_is_disabled_or_deleted() {
    assert!(is_protected(WIKI, "", []));
    assert!(!is_protected(WIKI, "", [disabled(WIKI)]));
    assert!(!is_protected(WIKI, "", [deleted(WIKI)]));
    assert!(!is_protected("never:saved", "", [protect("never:saved")]));
}

#[test]
fn rule_1_saving_a_group_again_revives_it_and_replaces_its_types() {
    let as_deny_list = saved(WIKI, |group| group.types = vec!["exclude".into()]);
    assert!(is_protected(WIKI, "", [disabled(WIKI), Change::group(WIKI)]));
    assert!(is_protected(WIKI, "", [as_deny_list, Change::group(WIKI)]));
}

#[test]
fn rule_2_deleting_a_group_drops_its_nestings_and_keeps_its_members() {
    let saved_again = [deleted(LIBRARY), Change::group(LIBRARY)];
    let nested_again = Change::nesting(true, EMPLOYEES, LIBRARY);
    assert!(is_ann_removed_after(saved_again.clone()));
    assert!(!is_ann_removed_after(saved_again.into_iter().chain([nested_again])));
    // The nestings below it go too.
    let parent_again = [deleted(EMPLOYEES), Change::group(EMPLOYEES)];
    assert!(is_ann_removed_after(parent_again));
}

#[test]
fn rule_2_deleting_a_group_or_a_folder_drops_its_assignments() {
    assert!(!is_protected(WIKI, "", [deleted(WIKI), Change::group(WIKI)]));

    let folder = Change::FolderSaved(pb::FolderSaved { id: "f".into(), name: "lab".into() });
    let protected = vec![Change::group("lab:door"), folder.clone(), protect_folder("f")];
    let gone = Change::FolderDeleted(pb::Deleted { id: "f".into() });
    assert!(is_protected("lab:door", "", protected.clone()));
    assert!(!is_protected("lab:door", "", [protected, vec![gone, folder]].concat()));
}

#[test]
fn rule_2_deleting_a_group_drops_its_composite() {
    let composite = Change::composite(WIKI, Operation::Union, "left", "right");
    assert!(is_protected(WIKI, "", [composite, deleted(WIKI), Change::group(WIKI), protect(WIKI)]));
}

#[test]
fn rule_3_a_derived_member_is_an_effective_member() {
    let derived = Change::member(true, PHYSICS, pb::Subject::new("ldap", "ann"), true);
    assert!(!is_ann_removed_after([member(false, LIBRARY, "ann"), derived]));
}

#[test]
fn rule_3_a_composite_has_the_members_of_its_result() {
    // Ann is in the library, and not in physics.
    for (operation, is_removed) in
        [(Operation::Union, false), (Operation::Intersection, true), (Operation::Complement, false)]
    {
        let changes = [
            Change::nesting(false, EMPLOYEES, LIBRARY),
            Change::composite(EMPLOYEES, operation, LIBRARY, PHYSICS),
        ];
        assert_eq!(is_ann_removed_after(changes), is_removed, "{operation}");
    }
}

#[test]
fn rule_3_a_disabled_group_has_no_members_and_one_never_saved_passes_them_up() {
    assert!(is_ann_removed_after([disabled(LIBRARY)]));
    assert!(!is_ann_removed_after([
        Change::nesting(true, EMPLOYEES, "never:saved"),
        member(true, "never:saved", "ann"),
        member(false, LIBRARY, "ann"),
    ]));
}

#[test]
fn rule_3_nesting_may_have_cycles() {
    let cycle = Change::nesting(true, LIBRARY, EMPLOYEES);
    assert!(!is_ann_removed_after([cycle.clone()]));
    assert!(is_ann_removed_after([cycle, member(false, LIBRARY, "ann")]));
}

#[test]
fn rule_4_a_folder_gives_the_members_of_its_live_groups_at_any_depth() {
    let mut campus = Campus::with("", "require_folder = 'ref:dept'");
    campus.send_all([Change::group("ref:dept:a:b"), Change::group("ref:depts:c")]);
    for (group, name) in
        [("ref:dept:a:b", "deep"), ("ref:depts:c", "beside"), ("ref:dept:d", "unsaved")]
    {
        campus.add(group, name);
        campus.add(WIKI, name);
    }
    campus.end_waits();
    assert_eq!(campus.removed(), ["beside", "unsaved"]);
}

#[test]
fn rule_5_a_broken_requirement_removes_and_vetoes_nobody() {
    let namesake = saved("other", |group| group.name = EMPLOYEES.into());
    let cycle = Change::composite(LIBRARY, Operation::Complement, PHYSICS, EMPLOYEES);
    for (keys, changes) in [
        ("", vec![disabled(EMPLOYEES)]),
        ("", vec![namesake]),
        ("", vec![cycle]),
        ("require_folder = 'ref:dept'", vec![disabled(LIBRARY), disabled(PHYSICS)]),
    ] {
        let mut campus = Campus::with("", keys);
        campus.send_all(changes.clone());
        campus.add(WIKI, "outsider");
        campus.end_waits();
        assert!(campus.is_broken(), "{changes:?}");
        assert_eq!(campus.life_of("outsider"), []);
        assert_eq!(campus.vetoes(WIKI, "outsider"), Ok(false));
    }
}

#[test]
fn rule_5_a_requirement_that_breaks_cancels_its_open_cases() {
    let mut campus = Campus::with("", "grace = '14d'");
    campus.hire(["ann"]);
    campus.dismiss(["ann"]);
    campus.send(disabled(EMPLOYEES));
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [State::Grace, State::Cancelled]);
}

#[test]
fn rule_6_a_folder_covers_the_groups_at_any_depth_below_it() {
    for (group, is_covered) in
        [("app:x", true), ("app:x:y", true), ("apps:x", false), ("app", false)]
    {
        let changes = [Change::group(group), protect_folder("app")];
        assert_eq!(is_protected(group, "", changes), is_covered, "{group}");
    }
}

#[test]
fn rule_6_a_folder_name_is_protected_while_any_folder_of_that_name_has_the_attribute() {
    let named = |id: &str, name: &str| {
        Change::FolderSaved(pb::FolderSaved { id: id.into(), name: name.into() })
    };
    let both = vec![
        Change::group("lab:door"),
        named("one", "lab"),
        named("other", "lab"),
        protect_folder("one"),
        protect_folder("other"),
        named("one", "elsewhere"),
    ];
    assert!(is_protected("lab:door", "", both.clone()));
    assert!(!is_protected("lab:door", "", [both, vec![named("other", "elsewhere")]].concat()));
}

#[test]
fn rule_6_a_requirement_never_applies_to_a_composite() {
    assert!(!is_protected(WIKI, "", [Change::composite(WIKI, Operation::Union, "left", "right")]));
}

#[test]
fn rule_6_filters_leave_groups_alone() {
    let with_type = |kind: &str| [saved(WIKI, |group| group.types = vec![kind.into()])];
    for kind in ["loader", "scripted", "exclude"] {
        assert!(!is_protected(WIKI, "", with_type(kind)), "{kind}");
    }
    assert!(is_protected(WIKI, "exclude_types = ['exclude']", with_type("loader")));
    assert!(is_protected(WIKI, "only_types = ['manual']", with_type("manual")));
    assert!(!is_protected(WIKI, "only_types = ['manual']", []));
    assert!(!is_protected(WIKI, "exclude_groups = ['ik']", []));
    assert!(is_protected(WIKI, "exclude_groups = ['^ik']", []));
}

#[test]
fn rule_7_groups_and_filtered_sources_are_not_judged() {
    for (keys, removed) in [
        ("", &["person", "robot"][..]),
        ("ignore_sources = ['svc']", &["person"]),
        ("only_sources = ['svc']", &["robot"]),
    ] {
        let mut campus = Campus::with("", keys);
        for name in ["ldap/person", "svc/robot", "g:gsa/group"] {
            campus.add(WIKI, name);
        }
        campus.end_waits();
        assert_eq!(campus.removed(), removed, "{keys}");
    }
}

#[test]
fn rule_8_only_a_direct_member_is_in_violation() {
    let mut campus = Campus::new();
    campus.add(WIKI, "direct");
    campus.send(Change::member(true, WIKI, pb::Subject::new("ldap", "derived"), true));
    campus.send_all([Change::nesting(true, WIKI, "team"), member(true, "team", "nested")]);
    campus.end_waits();
    assert_eq!(campus.removed(), ["direct"]);
}

#[test]
fn rule_8_a_source_that_is_not_allowed_is_in_violation_inside_the_population() {
    let mut campus = Campus::with("", "allowed_sources = ['ldap']");
    campus.hire(["ldap/person", "svc/robot"]);
    assert_eq!(campus.removed(), ["robot"]);
}

#[test]
fn rule_8_a_member_must_meet_every_requirement() {
    let second = "[requirement.trained]\nattribute = 'employeesOnly'\nrequire_group = 'trained'";
    let mut campus = Campus::with("", second);
    campus.send_all([Change::group("trained"), member(true, "trained", "ann")]);
    campus.hire(["ann", "bob"]);
    assert_eq!(campus.removed(), ["bob"]);
    assert_eq!(campus.records()[0].requirements, ["trained"]);
}

/// The first requirement and the last share a bit of the masks.
#[test]
fn a_group_that_passes_through_one_of_64_populations_is_cut_off_from_that_one_alone() {
    let requirement = |number| {
        format!(
            "[requirement.r{number:02}]\nattribute = 'r{number}'\nrequire_group = 'p{number}'\n"
        )
    };
    let mut bare = BareEngine::from_toml(&(0..64).map(requirement).collect::<String>());
    bare.apply_all((0..64).map(|number| Change::group(&format!("p{number}"))));
    bare.apply_all([Change::group("guests"), Change::group("visitors")]);
    bare.apply(Change::nesting(true, "guests", "visitors"));
    bare.end_waits();

    bare.apply_all([true, false].map(|nested| Change::nesting(nested, "p0", "guests")));
    bare.refresh();
    let site = &bare.engine.site;
    let mut cut_off = Vec::new();
    for (&group, populations) in site.cut_off() {
        cut_off.extend(populations.keys().map(|name| (site.label(group), &**name)));
    }
    assert_eq!(cut_off, [("guests", "p0"), ("visitors", "p0")]);
}
