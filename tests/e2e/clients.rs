//! The manual's example registries, each on its client library as installed from the built package.

use std::path::Path;
use std::process::Command;

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PYTHON_EXAMPLE: &str = "clients/python/examples/registry.py";
const JAVA_EXAMPLE: &str = "clients/java/examples/Registry.java";

/// Where `scripts/build-clients` has installed the libraries.
fn installed() -> String {
    Output::of(&mut Command::new(Path::new(ROOT).join("scripts/build-clients"))).ok();
    format!("{}/clients", variable("ELIGD_TOOLS"))
}

fn goes_round_the_loop(mut registry: Command) {
    let site = Site::postgres(&format!("start = 'snapshot'\n{EMPLOYEE}"));
    let instance = site.spawn();
    site.wait_for_obstacle("no whole snapshot");
    let printed = site.folder.path().join("printed");
    registry
        .args([&site.kafka.brokers, &site.kafka.prefix, &instance.url])
        .current_dir(&site.folder)
        .stdout(std::fs::File::create(&printed).unwrap());
    let _registry = Helper(registry.spawn().unwrap());

    site.expect(&["app:wiki u2 confirmed"]);
    assert_eq!(
        std::fs::read_to_string(printed).unwrap(),
        "adding guest to app:wiki: vetoed\nremoved u2 from app:wiki\n"
    );
    let run = wait_for("the snapshot's run", || {
        site.list(&["runs", "--kind", "snapshot"]).pop().filter(|run| run["status"] == "succeeded")
    });
    assert_eq!(run["total"], 7);
    assert!(site.list(&["doubts"]).is_empty());
}

#[test]
fn a_python_registry_goes_round_the_loop_on_kafka_and_postgres() {
    let mut python = Command::new(format!("{}/venv/bin/python", installed()));
    python.arg(Path::new(ROOT).join(PYTHON_EXAMPLE));
    goes_round_the_loop(python);
}

#[test]
fn a_java_registry_goes_round_the_loop_on_kafka_and_postgres() {
    let mut java = Command::new("java");
    java.args(["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp"]);
    java.arg(format!("{}/java/*", installed())).arg(Path::new(ROOT).join(JAVA_EXAMPLE));
    goes_round_the_loop(java);
}

#[test]
fn the_manual_shows_those_programs() {
    let read = |path: &str| std::fs::read_to_string(Path::new(ROOT).join(path)).unwrap();
    for (language, example) in [("python", PYTHON_EXAMPLE), ("java", JAVA_EXAMPLE)] {
        assert_has(&read("docs/clients.md"), &format!("```{language}\n{}```", read(example)));
    }
}
