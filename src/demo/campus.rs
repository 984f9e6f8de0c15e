//! The demo's groups, members and requirements.

use std::net::SocketAddr;
use std::path::Path;

use crate::engine::Owner;
use crate::wire::pb::{self, event::Change};

pub const PARTITIONS: i32 = 2;

pub const STAFF: &str = "ref:dept:library";
pub const OTHER_STAFF: &str = "ref:dept:physics";
pub const TRAINED: &str = "ref:trained";
pub const EDITORS: &str = "app:wiki:editors";
pub const VPN: &str = "app:vpn:users";
pub const LAB: &str = "lab:laser:access";

const REQUIREMENTS: &str = r#"
[requirement.requireEmployee]
label = "Employees only"
attribute = "etc:requireEmployee"
require_group = "ref:employee"
veto_text = "This group is for employees only"

[requirement.requireTraining]
label = "Safety training"
attribute = "etc:requireTraining"
require_group = "ref:trained"
veto_text = "Take the safety course first"
"#;

pub fn configuration(broker: &str, database: &Path, listen: SocketAddr) -> String {
    let url = toml::Value::from(format!("sqlite://{}", database.display()));
    format!(
        "start = \"log\"\nsettle = \"500ms\"\n\n[kafka]\nbrokers = \"{broker}\"\n\n\
         [database]\nurl = {url}\n\n[http]\nlisten = \"{listen}\"\n{REQUIREMENTS}"
    )
}

pub fn membership(added: bool, group: &str, id: &str) -> Change {
    Change::member(added, group, pb::Subject::new("ldap", id), false)
}

pub const TECHNICIANS: [&str; 3] = ["tech1", "tech2", "tech3"];

pub fn events() -> Vec<Change> {
    let groups = [
        "ref:employee",
        STAFF,
        OTHER_STAFF,
        "ref:student",
        TRAINED,
        EDITORS,
        VPN,
        LAB,
        "club:chess",
    ];
    let structure = [
        Change::nesting(true, "ref:employee", STAFF),
        Change::nesting(true, "ref:employee", OTHER_STAFF),
        Change::assignment(true, "etc:requireEmployee", Owner::Folder("app".into())),
        Change::assignment(true, "etc:requireTraining", Owner::Group(LAB.into())),
    ];
    let people: [(&str, &[&str]); 4] = [
        ("leaver", &[STAFF, EDITORS, VPN, "club:chess"]),
        ("mover", &[STAFF, EDITORS, VPN]),
        ("librarian", &[STAFF, EDITORS]),
        ("student", &["ref:student", "club:chess"]),
    ];
    let people =
        people.into_iter().chain(TECHNICIANS.map(|id| (id, &[OTHER_STAFF, TRAINED, LAB, VPN][..])));
    let members =
        people.flat_map(|(id, groups)| groups.iter().map(move |group| membership(true, group, id)));
    groups.map(Change::group).into_iter().chain(structure).chain(members).collect()
}
