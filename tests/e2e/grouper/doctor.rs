//! `eligd grouper doctor`.

use super::*;

#[test]
fn the_doctor_passes_a_good_site_and_names_each_fault() {
    let grouper = Grouper::new(Site::sqlite, "");
    let doctor = |files: &[&str]| grouper.site.run(&[&["grouper", "doctor"], files].concat());
    let report = doctor(&[]).ok();
    for topic in ["database", "requirement employee", "feed", "web services"] {
        assert_has(&report, &format!("ok      {topic}:"));
    }
    assert_has(&report, "warning rollback: no setting turns Grouper's own hook off for employee");

    grouper.site.write(
        "grouper.properties",
        "grouper.membershipRequirement.e.attributeName = etc:employee",
    );
    grouper.change(
        "INSERT INTO grouper_config VALUES ('grouper.membershipRequirement.e.hookEnable', 'F')",
    );
    assert_has(&doctor(&["grouper.properties"]).ok(), "ok      rollback");

    grouper.change(
        "DELETE FROM grouper_change_log_entry WHERE string04 = 'immediate'; DROP TABLE grouper_config;
         DELETE FROM grouper_attribute_def_name WHERE name = 'etc:employee';
         UPDATE grouper_groups SET enabled = 'F'",
    );
    grouper.configure("root_folder = 'other'");
    let mut command = grouper.site.command(&["grouper", "doctor"]);
    let output = Output::of(command.env("ELIGD_GROUPER__WEB_SERVICES__PASSWORD", "wrong"));
    for fault in [
        "set changeLog.includeNonFlattenedMemberships = true",
        "no attribute etc:employee and no enabled group ref:employee",
        "set grouper.root_folder",
        "the login was refused",
    ] {
        assert_has(&output.stdout, fault);
    }
    assert_has(&output.error(), "4 of the checks failed");

    grouper.change("DROP TABLE grouper_composites");
    assert_has(&doctor(&[]).stdout, "relation \"grouper_composites\" does not exist");
}
