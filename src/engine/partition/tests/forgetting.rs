//! What the engine lets go of, and what it must keep. The simulator forgets at many steps, and so
//! shows that doing it changes no decision.

use crate::engine::structure::CHANGES_KEPT;
use crate::engine::{
    GROUP_SOURCE, InputPartition, Operation, Owner, PartitionId, SavedStructure, Subject,
};
use crate::testing::campus::{member, saved};
use crate::testing::{BareEngine, ONLY_PARTITION};
use crate::wire::pb::{self, event::Change};

fn deleted(group: &str) -> Change {
    Change::GroupDeleted(pb::Deleted { id: group.into() })
}

/// `wiki` is for members of `employee`, which `ann` is.
fn campus() -> BareEngine {
    campus_with("")
}

fn campus_with(keys: &str) -> BareEngine {
    let mut bare = BareEngine::from_toml(&format!(
        "[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'\n{keys}"
    ));
    bare.apply_all([
        Change::group("first"),
        deleted("first"),
        Change::group("employee"),
        Change::group("wiki"),
        Change::assignment(true, "marker", Owner::Group("wiki".into())),
        member(true, "employee", "ann"),
        member(true, "wiki", "ann"),
    ]);
    bare
}

fn forget(bare: &mut BareEngine, part: InputPartition) -> usize {
    bare.end_waits();
    bare.forget_unused(part)
}

fn push_out_all_changes(bare: &mut BareEngine) {
    bare.apply_all(std::iter::repeat_n(Change::group("wiki"), CHANGES_KEPT));
}

#[test]
fn a_subject_in_no_group_is_let_go_unless_a_case_or_the_failsafe_needs_them() {
    let mut bare = campus();
    bare.end_waits();
    for (group, name) in [("club", "guest"), ("employee", "leaver")] {
        bare.apply_all([member(true, group, name), member(false, group, name)]);
    }
    bare.apply_all([member(true, "wiki", "outsider"), member(true, "club", "last")]);
    assert_eq!(forget(&mut bare, ONLY_PARTITION), 1);
    assert_eq!(bare.engine.statuses()[0].subjects, 4);

    bare.apply(member(false, "wiki", "outsider"));
    let closed = bare.turn(0);
    assert_eq!(closed[0].case.member.subject.id, "outsider");
    assert!(!closed[0].case.state.is_open());
}

#[test]
fn a_deleted_group_is_let_go_once_its_deletion_is_no_longer_among_the_recent_changes() {
    let mut bare = campus();
    assert_eq!(forget(&mut bare, InputPartition::Structure), 0);
    push_out_all_changes(&mut bare);
    assert_eq!(forget(&mut bare, InputPartition::Structure), 1);

    let saved = bare.engine.save_structure().unwrap().encode().unwrap();
    assert!(SavedStructure::decode(&saved).is_ok());
    assert!(!saved.windows(5).any(|bytes| bytes == b"first"));
    assert_eq!(bare.plan(), []);
    bare.apply(member(false, "employee", "ann"));
    bare.end_waits();
    assert_eq!(bare.plan()[0].group, "wiki");
}

#[test]
fn a_deleted_factor_stays_deleted_so_that_its_former_members_are_not_left_out() {
    let mut bare = campus();
    bare.apply_all([
        member(true, "staff", "bob"),
        member(true, "suspended", "bob"),
        member(true, "wiki", "bob"),
        Change::composite("employee", Operation::Complement, "staff", "suspended"),
        deleted("suspended"),
    ]);
    push_out_all_changes(&mut bare);
    forget(&mut bare, InputPartition::Structure);
    assert_eq!(bare.plan(), []);
}

#[test]
fn a_deleted_group_of_managers_stays_deleted_so_that_its_former_members_manage_nothing() {
    let mut bare = campus();
    let managers = vec![pb::Subject::new(GROUP_SOURCE, "admins")];
    bare.apply_all([
        saved("employee", |group| group.managers = managers),
        member(true, "admins", "bob"),
    ]);
    let managed_by_bob = |bare: &mut BareEngine| {
        bare.end_waits();
        let query = bare.engine.query();
        query
            .managed_by(
                &query.memberships(PartitionId::FIRST, &Subject::new("ldap", "bob")).unwrap(),
            )
            .len()
    };
    assert_eq!(managed_by_bob(&mut bare), 1);
    bare.apply(deleted("admins"));
    push_out_all_changes(&mut bare);
    assert_eq!(managed_by_bob(&mut bare), 0);
}

#[test]
fn a_watched_group_that_is_deleted_at_the_start_of_a_long_backlog_is_still_a_job_change() {
    let mut bare = campus_with("remove_on_leaving_folder = 'title'");
    bare.apply_all([Change::group("title:a"), member(true, "title:a", "ann")]);
    bare.end_waits();
    bare.apply(deleted("title:a"));
    push_out_all_changes(&mut bare);
    bare.end_waits();
    assert_eq!(bare.plan()[0].group, "wiki");
}

#[test]
fn a_copy_of_the_site_keeps_its_moment_while_the_engine_goes_on() {
    let mut bare = campus();
    bare.end_waits();
    let copy = bare.engine.copy_site();
    bare.apply_all([deleted("wiki"), Change::group("new")]);
    bare.end_waits();
    assert_eq!(Vec::from_iter(copy.query().group_names()), ["employee", "wiki"]);
    assert_eq!(copy.query().group("wiki").unwrap().coverage.len(), 1);
    assert_eq!(Vec::from_iter(bare.engine.query().group_names()), ["employee", "new"]);

    let slices = bare.engine.query().slices(1);
    bare.engine.revoke(PartitionId::FIRST);
    assert!(bare.engine.query().plan(&slices[0], &copy).is_err());
}
