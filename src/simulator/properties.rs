//! The engine alone: compared with the model after every event, and fed damaged checkpoints.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::for_seeds;
use super::model::{GROUPS, Model, Op, SUBJECTS};
use super::scenario::{self, expected_plan};
use crate::engine::*;
use crate::testing::{BareEngine, ONLY_PARTITION};
use crate::wire::{self, pb::event::Change as Wire};

fn open(random: &mut Rng, watching: bool) -> (Model, BareEngine) {
    let mut model = Model::new(scenario::rules(random, watching));
    let mut bare = BareEngine::new(&scenario::config(&model.rules, ""));
    for op in scenario::opening(random) {
        model.apply(op);
        bare.apply(scenario::event(op));
    }
    model.forget_marks();
    bare.end_waits();
    (model, bare)
}

/// The veto and the explanation must agree with what an add would really lead to.
fn compare_answers(model: &Model, engine: &Engine, group: usize, number: usize) {
    if model.live_name(group).is_none()
        || (0..GROUPS)
            .any(|other| other != group && model.live_name(other) == model.live_name(group))
    {
        return;
    }
    let id = scenario::id(group);
    let subject = scenario::subject(number);
    let mut added = model.clone();
    added.apply(Op::Member { group, subject: number, derived: false, on: true });
    let failed = added.violations(false).remove(&(group, number)).unwrap_or_default();
    let enforced =
        failed.iter().filter(|&&rule| !model.rules[rule].read_only).map(|rule| format!("r{rule}"));
    let vetoes = engine
        .query()
        .check(&id, PartitionId::FIRST, &subject)
        .unwrap()
        .into_iter()
        .map(|reason| reason.requirement);
    assert_eq!(
        vetoes.collect::<Vec<_>>(),
        enforced.collect::<Vec<_>>(),
        "adding {subject} to {id}"
    );

    let memberships = engine.query().memberships(PartitionId::FIRST, &subject).unwrap();
    let findings = engine.copy_site().query().explain(&id, &memberships).unwrap().requirements;
    assert!(
        findings.iter().all(|found| found.finding != Finding::Met || !found.path.is_empty()),
        "{findings:?}"
    );
    if model.is_direct((group, number)) {
        let explained = findings.iter().filter(|found| found.finding == Finding::Failed);
        let explained: Vec<_> =
            explained.map(|found| scenario::rule_number(&found.coverage.requirement)).collect();
        assert_eq!(explained, model.violations(true).remove(&(group, number)).unwrap_or_default());
    }
}

#[test]
fn the_engine_agrees_with_the_model_after_every_event() {
    let mut marked = 0;
    for_seeds(0, 1, 300, |seed| {
        let random = &mut Rng::with_seed(seed);
        let (mut model, mut bare) = open(random, true);
        for _ in 0..100 {
            let op = scenario::change(random);
            model.apply(op);
            bare.apply(scenario::event(op));
            bare.end_waits();
            let expected = expected_plan(&model, true);
            assert_eq!(bare.plan(), expected, "after {op:?}");
            marked += usize::from(expected != expected_plan(&model, false));
            for rule in 0..model.rules.len() {
                let id = format!("r{rule}");
                let is_broken =
                    bare.engine.query().broken().iter().any(|(broken, _)| *broken == id);
                let size = if is_broken { None } else { Some(bare.sizes[&Scope::Requirement(id)]) };
                assert_eq!(
                    size,
                    model.population(rule).map(|members| members.count_ones().into()),
                    "after {op:?}"
                );
            }
            compare_answers(
                &model,
                &bare.engine,
                random.usize(..GROUPS),
                random.usize(..SUBJECTS.len()),
            );
        }
    });
    assert!(marked > 0, "no seed made a mark");
}

#[test]
fn batches_of_any_size_open_a_case_for_each_violation_and_no_other() {
    for_seeds(0, 1, 300, |seed| {
        let random = &mut Rng::with_seed(seed);
        let mut model = Model::new(scenario::rules(random, false));
        let mut bare = BareEngine::new(&scenario::config(&model.rules, ""));
        let mut batch = scenario::opening(random);
        let mut cases = BTreeMap::new();
        for _ in 0..15 {
            for &op in &batch {
                model.apply(op);
                bare.apply(scenario::event(op));
            }
            for _ in 0..4 {
                cases.extend(
                    bare.turn(1_001).into_iter().map(|step| (step.case.id.clone(), step.case)),
                );
            }
            let open = cases.values().filter(|case| case.state.is_open());
            let mut open: Vec<_> =
                open.map(|case| scenario::pair(&case.group_id, &case.member.subject)).collect();
            open.sort_unstable();
            assert_eq!(
                open,
                model.violations(false).into_keys().collect::<Vec<_>>(),
                "after {batch:?}"
            );
            batch = (0..random.usize(1..12)).map(|_| scenario::change(random)).collect();
        }
    });
}

#[test]
fn a_wrong_prefetch_changes_nothing() {
    for_seeds(0, 1, 100, |seed| {
        let random = &mut Rng::with_seed(seed);
        let (mut model, mut bare) = open(random, false);
        for _ in 0..100 {
            let op = scenario::change(random);
            let other = scenario::event(scenario::change(random));
            let other = wire::view(&other).unwrap();
            let wrong = bare.engine.prefetch([(ONLY_PARTITION, other.member())].into_iter())[0];
            model.apply(op);
            bare.apply_prefetched(&scenario::event(op), wrong);
            bare.end_waits();
            assert_eq!(bare.plan(), expected_plan(&model, false), "after {op:?}");
        }
    });
}

#[test]
fn judging_afresh_counts_subjects_in_any_number_of_populations() {
    const POPULATIONS: u32 = 7;
    let requirement =
        |number| format!("[requirement.r{number}]\nattribute = 'a'\nrequire_group = 'n{number}'\n");
    let config = (0..POPULATIONS).map(requirement).collect::<String>();
    let mut bare = BareEngine::from_toml(&config);
    // A subject for each set of populations.
    for population in 0..POPULATIONS {
        let name = format!("n{population}");
        bare.apply(Wire::group(&name));
        for set in (0..1 << POPULATIONS).filter(|set| set >> population & 1 == 1) {
            let subject = wire::pb::Subject::new("ldap", &set.to_string());
            bare.apply(Wire::member(true, &name, subject, false));
        }
    }
    bare.end_waits();
    // Each is counted as a population, and as the one group that feeds it.
    assert_eq!(Vec::from_iter(bare.sizes.into_values()), [64; 2 * POPULATIONS as usize]);
}

#[test]
fn a_record_of_a_partition_that_was_handed_over_leaves_no_trace() {
    let (_, mut bare) = open(&mut Rng::with_seed(0), false);
    let doubt = || {
        wire::reject(
            Position { partition: ONLY_PARTITION, offset: 9_000 },
            b"ldap/u1",
            b"",
            &wire::Invalid::Empty,
            WallTime::default(),
        )
    };
    bare.engine.reject(doubt());
    assert!(bare.engine.has_work());

    bare.engine.revoke(PartitionId::FIRST);
    bare.engine.reject(doubt());
    let cause = "lost".into();
    bare.append(
        ONLY_PARTITION,
        &Wire::DoubtRaised(wire::pb::DoubtRaised { cause }).into(),
        Prefetched::default(),
    );
    assert!(bare.propose(true).unwrap().notes.is_empty());
}

#[test]
fn deep_nesting_and_many_requirements_hit_no_limit() {
    const DEPTH: usize = 20_000;
    let requirement = |number| {
        format!("[requirement.r{number}]\nattribute = 'a'\nrequire_group = 'n{}'\n", number * 200)
    };
    let mut bare = BareEngine::from_toml(&(0..100).map(requirement).collect::<String>());
    let member =
        |group: &str, id| Wire::member(true, group, wire::pb::Subject::new("ldap", id), false);
    for level in 0..DEPTH {
        let name = format!("n{level}");
        let next = format!("n{}", level + 1);
        let link = match level % 2 {
            0 => Wire::nesting(true, &name, &next),
            _ => Wire::composite(&name, Operation::Complement, &next, "nobody"),
        };
        bare.apply_all([Wire::group(&name), link]);
    }
    let protected = [Wire::group("p"), Wire::assignment(true, "a", Owner::Group("p".into()))];
    let members = [
        member("n20000", "deep"),
        member("n19700", "nearly"),
        member("p", "deep"),
        member("p", "nearly"),
    ];
    bare.apply_all(protected);
    bare.apply_all(members);
    bare.end_waits();
    let only = Planned {
        group: "p".into(),
        subject: Subject::new("ldap", "nearly"),
        requirements: vec!["r99".into()],
        description: String::new(),
    };
    assert_eq!(bare.plan(), [only]);
}

/// Damages a checkpoint, and mostly mends its checksum, so that the damage gets past that.
fn damage(random: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..bytes.len());
        match random.u8(..8) {
            0 => bytes.truncate(at + 1),
            1 => drop(bytes.splice(at..at, [0xff; 9])),
            2 => bytes[at] = random.u8(..),
            _ => bytes[at] = random.u8(..24),
        }
    }
    if bytes.len() > 10 && random.u8(..10) > 0 {
        let checksum = crc32fast::hash(&bytes[10..]);
        bytes[6..10].copy_from_slice(&checksum.to_le_bytes());
    }
    bytes
}

#[test]
fn arbitrary_bytes_never_panic_the_checkpoint_readers() {
    let mut outcomes = [0, 0];
    for_seeds(0, 1, 60, |seed| {
        let random = &mut Rng::with_seed(seed);
        let (_, mut bare) = open(random, true);
        bare.apply_all((0..30).map(|_| scenario::event(scenario::change(random))));
        bare.refresh();
        let structure = bare.engine.save_structure().unwrap().encode().unwrap();
        let partition = bare.save_partition();
        let load = |structure: &[u8], partition: &[u8]| {
            let start = Start::Saved(SavedStructure::decode(structure)?);
            let mut engine =
                Engine::new(bare.engine.settings().clone(), uuid::Uuid::nil(), 1, start);
            let start = Start::Saved(SavedPartition::decode(PartitionId::FIRST, partition)?);
            Engine::assign(&mut engine, Lease::default(), None, start, Now::virtual_at(0))?;
            engine.reach_end(Now::virtual_at(0));
            Ok::<_, CheckpointError>(
                crate::testing::plan_of(&engine, PartitionId::FIRST).map(|plan| plan.len()),
            )
        };
        assert_eq!(load(&structure, &partition), Ok(Ok(bare.plan().len())));
        for _ in 0..150 {
            outcomes[usize::from(load(&damage(random, &structure), &partition).is_ok())] += 1;
            outcomes[usize::from(load(&structure, &damage(random, &partition)).is_ok())] += 1;
        }
    });
    assert!(outcomes.iter().all(|&count| count > 0), "the inputs should be a mix: {outcomes:?}");
}

#[test]
fn a_checkpoint_shows_its_first_moment_whatever_comes_between_its_slices() {
    let mut changed_meanwhile = 0;
    for_seeds(0, 1, 200, |seed| {
        let random = &mut Rng::with_seed(seed);
        let (_, mut bare) = open(random, true);
        bare.apply_all((0..30).map(|_| scenario::event(scenario::change(random))));
        bare.refresh();
        let at_once = bare.save_partition();

        let mut copy = Engine::begin_copy(&mut bare.engine, PartitionId::FIRST).unwrap();
        let mut copied = Copied::Partly;
        while copied == Copied::Partly {
            bare.apply_all((0..10).map(|_| scenario::event(scenario::change(random))));
            bare.turn(1_001);
            copied = bare.engine.copy_slice(&mut copy);
        }
        assert_eq!(copy.encode().as_ref(), Some(&at_once));
        changed_meanwhile += usize::from(bare.save_partition() != at_once);
    });
    assert!(changed_meanwhile > 0);
}
