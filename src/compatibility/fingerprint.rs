//! Instances remove only while their fingerprints agree, so a new one would stall an upgrade.

use crate::config::Config;
use crate::engine::{Assignment, Controls, Engine, Now, Owner};

const EVERY_KEY: &str = r#"
[requirement.full]
attribute = "etc:\"zoë\"\t'"
require_folder = "ref"
veto_text = "No"
hook_enable = false
mode = "read_only"
grace = "2h"
exclude_types = ["a", "b"]
only_types = ["c"]
exclude_groups = ['^x\d"$', "y"]
ignore_sources = ["d"]
only_sources = ["e"]
allowed_sources = ["f"]
remove_on_leaving_folder = "ref:title"

[requirement.least]
attribute = "a"
require_group = "g"
"#;

fn fingerprint(config: &str, assignments: Vec<Assignment>) -> u32 {
    let mut engine = Engine::standalone(Config::parse("", config).unwrap().settings());
    let now = Now::virtual_at(0);
    Engine::set_controls(
        &mut engine,
        Controls { version: 1, assignments, ..Controls::default() },
        now,
    );
    Engine::propose(&mut engine, true, now).unwrap().reports[0].fingerprint
}

#[test]
fn the_same_requirements_and_assignments_have_the_released_fingerprint() {
    let assignments = [Owner::Group("g\n1".into()), Owner::Folder("app".into())]
        .map(|owner| Assignment { requirement: "least".into(), owner });
    let found = [
        fingerprint("", Vec::new()),
        fingerprint(EVERY_KEY, Vec::new()),
        fingerprint(EVERY_KEY, assignments.into()),
    ];
    assert_eq!(found, [364_462_986, 2_312_535_194, 3_210_871_742]);
}
