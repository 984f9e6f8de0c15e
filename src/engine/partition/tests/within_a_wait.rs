//! What happens within one wait: which changes start it again, and which lift a mark.

use crate::engine::{Controls, Millis, Operation, Owner, PartitionId};
use crate::testing::BareEngine;
use crate::wire::pb::{self, event::Change};

const SETTLE: Millis = 1_000;
const APPLIED_AT: Millis = 600;
const STEP: Millis = 10;

fn member(added: bool, group: &str, id: &str) -> Change {
    Change::member(added, group, pb::Subject::new("ldap", id), false)
}

/// The registry, once `leaver` has left.
fn campus() -> Vec<Change> {
    let mut rows = Vec::from(["employee", "staff", "wiki", "club"].map(Change::group));
    rows.extend([
        Change::nesting(true, "employee", "staff"),
        Change::assignment(true, "marker", Owner::Group("wiki".into())),
        member(true, "staff", "stayer"),
        member(true, "club", "leaver"),
        member(true, "wiki", "leaver"),
    ]);
    rows
}

/// The campus `APPLIED_AT` after the leaver has left.
fn in_the_leavers_wait() -> BareEngine {
    let config = "[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'";
    let mut bare = BareEngine::from_toml(config);
    bare.apply_all(campus());
    bare.apply(member(true, "staff", "leaver"));
    bare.end_waits();
    bare.apply(member(false, "staff", "leaver"));
    bare.turn(0);
    bare.turn(APPLIED_AT);
    bare
}

/// Applies these changes as one batch. Returns how long after leaving the leaver gets a case.
fn waited_after(mut bare: BareEngine, live: &[Change]) -> Millis {
    let left_at = bare.time - APPLIED_AT;
    bare.apply_all(live.to_vec());
    bare.turn(0);
    while !bare.turn(STEP).iter().any(|step| step.case.member.subject.id == "leaver") {
        assert!(bare.time - left_at < 10 * SETTLE, "the leaver gets no case");
    }
    bare.time - left_at
}

/// The same after a snapshot with further `repairs`. The `live` changes come after its commit, but
/// before the next refresh.
fn waited(repairs: &[Change], live: &[Change]) -> Millis {
    let mut bare = in_the_leavers_wait();
    let id = String::from("s");
    bare.apply(Change::SnapshotBegun(pb::SnapshotBegun { id: id.clone(), as_of: None }));
    let before = bare.ends.clone();
    for row in [&campus(), repairs].concat() {
        bare.apply(pb::Event { snapshot_id: id.clone(), ..row.into() });
    }
    for (partition, end) in bare.ends.clone() {
        let rows = (end - before[&partition]) as u64;
        let ended = Change::SnapshotEnded(pb::SnapshotEnded { id: id.clone(), rows });
        bare.append(partition, &ended.into(), Default::default());
    }
    let commit = pb::SnapshotCommitted { id, memberships: 1, groups: 1, ..Default::default() };
    bare.apply(Change::SnapshotCommitted(commit));
    waited_after(bare, live)
}

#[test]
fn a_snapshot_that_bears_on_nothing_leaves_a_wait_running() {
    let others = [
        member(true, "staff", "hired"),
        Change::group("new"),
        Change::nesting(true, "club", "new"),
    ];
    assert_eq!(waited(&[], &[]), SETTLE + STEP);
    assert_eq!(waited(&others, &[]), SETTLE + STEP);
    assert_eq!(waited(&[], &others), SETTLE + STEP);
}

#[test]
fn whatever_bears_on_the_subject_in_or_around_a_snapshot_starts_the_wait_again() {
    let disabled = pb::GroupSaved { name: "staff".into(), disabled: true, ..Default::default() };
    let renamed = |id: &str, name: &str| {
        Change::GroupSaved(pb::GroupSaved {
            id: id.into(),
            name: name.into(),
            ..Default::default()
        })
    };
    for changes in [
        vec![member(false, "club", "leaver")],
        vec![member(true, "elsewhere", "leaver")],
        vec![Change::nesting(true, "staff", "team")],
        vec![Change::composite("staff", Operation::Intersection, "club", "team")],
        vec![Change::GroupSaved(disabled)],
        vec![renamed("employee", "former"), renamed("other", "employee")],
        vec![Change::assignment(true, "marker", Owner::Group("club".into()))],
    ] {
        assert_eq!(waited(&changes, &[]), APPLIED_AT + SETTLE + STEP, "repaired: {changes:?}");
        assert_eq!(waited(&[], &changes), APPLIED_AT + SETTLE + STEP, "live: {changes:?}");
    }
}

#[test]
fn a_cycle_that_comes_and_goes_within_one_batch_starts_the_wait_again() {
    let cleared =
        |group: &str| Change::CompositeCleared(pb::CompositeCleared { group: group.into() });
    // The leaver is in none of these groups, so only a broken requirement bears on them.
    let nested = Change::nesting(true, "staff", "team");
    let composed = Change::composite("team", Operation::Union, "left", "right");
    let closing = |is_nested| Change::nesting(is_nested, "left", "team");
    let [restarted, kept] = [true, false].map(|has_cycle| {
        let mut changes = vec![nested.clone(), composed.clone()];
        if has_cycle {
            changes.extend([closing(true), closing(false)]);
        }
        changes.push(cleared("team"));
        waited_after(in_the_leavers_wait(), &changes)
    });
    assert_eq!((restarted, kept), (APPLIED_AT + SETTLE + STEP, SETTLE + STEP));
}

/// The groups that a member of `title:a`, `wiki` and `mail` is marked in after these changes.
fn marked(changes: &[Change]) -> Vec<String> {
    let config = "[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'\nremove_on_leaving_folder = 'title'";
    let mut bare = BareEngine::from_toml(config);
    let protected = ["wiki", "mail", "vpn"];
    let groups = ["employee", "title:a", "team", "vpn", "wiki", "mail"].map(Change::group);
    let markers =
        protected.map(|group| Change::assignment(true, "marker", Owner::Group(group.into())));
    let members = ["employee", "team", "wiki", "mail"].map(|group| member(true, group, "mover"));
    let title = Change::composite("title:a", Operation::Complement, "team", "vpn");
    for change in groups.into_iter().chain(markers).chain(members).chain([title]) {
        bare.apply(change);
    }
    bare.end_waits();
    bare.apply_all(changes.to_vec());
    bare.end_waits();
    bare.plan().into_iter().map(|planned| planned.group).collect()
}

#[test]
fn an_add_within_the_wait_lifts_its_mark_in_whichever_order_it_is_read() {
    let loss = Change::composite("title:a", Operation::Union, "vpn", "vpn");
    let add = member(true, "wiki", "mover");
    assert_eq!(marked(std::slice::from_ref(&loss)), ["mail", "wiki"]);
    assert_eq!(marked(&[loss.clone(), add.clone()]), ["mail"]);
    assert_eq!(marked(&[add, loss]), ["mail"]);
}

#[test]
fn an_add_that_causes_a_loss_is_not_itself_marked() {
    assert_eq!(marked(&[member(true, "vpn", "mover")]), ["mail", "wiki"]);
}

#[test]
fn a_leaders_word_alone_lets_nobody_be_removed() {
    let config = "[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'";
    let mut bare = BareEngine::from_toml(config);
    for change in campus().into_iter().chain([member(true, "staff", "leaver")]) {
        bare.apply(change);
    }
    bare.end_waits();
    assert_eq!(bare.engine.proof_deadlines().count(), 0);

    bare.apply(member(false, "staff", "leaver"));
    bare.refresh();
    assert!(
        bare.engine.proof_deadlines().eq([(PartitionId::FIRST, bare.now().monotonic + SETTLE)])
    );
    bare.time += 2 * SETTLE;
    bare.engine.take_claimed_ends(bare.now().monotonic, &bare.ends);
    assert!(bare.propose(false).is_none());

    assert_eq!(bare.turn(1).len(), 1);
}

#[test]
fn the_end_of_a_doubt_needs_a_new_proof() {
    let about_everyone = Controls { doubt: Some("unreadable".into()), ..Controls::default() };
    let about_one = Controls { doubted: ["ldap/leaver".into()].into(), ..Controls::default() };
    for doubt in [about_everyone, about_one] {
        let config = "[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'";
        let mut bare = BareEngine::from_toml(config);
        bare.set_controls(Controls { version: 1, ..doubt });
        for change in campus() {
            bare.apply(change);
        }
        bare.end_waits();

        bare.time += 10;
        bare.set_controls(Controls { version: 2, ..Controls::default() });
        assert!(bare.propose(false).is_none());
        assert!(bare.engine.proof_deadlines().eq([(PartitionId::FIRST, bare.now().monotonic)]));
        assert_eq!(bare.turn(1).len(), 1);
    }
}
