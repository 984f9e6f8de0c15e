//! The poller on the change-log table.

use super::*;

#[test]
fn types_follow_attributes_and_composites_and_survive_an_edit() {
    let grouper = Grouper::new(Site::sqlite, "");
    let (site, _instance) = (&grouper.site, grouper.start());
    grouper.change(&format!(
        "CALL make('app:loaded'); CALL assign('{LOADER}', 'group', 'id-app:loaded');
         CALL make('app:scripted');
         CALL assign('etc:attribute:abacJexlScript:grouperJexlScriptMarker', 'group', 'id-app:scripted');
         CALL make('app:deny'); CALL make('app:net')"
    ));
    grouper.wait_for_saved("app:deny", "types", Value::Null);
    grouper.change(
        "INSERT INTO grouper_composites VALUES ('id-app:net', 'id-app:wiki', 'id-app:deny', 'complement');
         CALL note('groupComposite', 'addGroupComposite', 'ownerId', 'id-app:net', 'type', 'complement',
            'leftFactorId', 'id-app:wiki', 'rightFactorId', 'id-app:deny');
         CALL assign('etc:objectTypes:grouperObjectTypeMarker', 'group', 'id-app:wiki');
         CALL assign('etc:objectTypes:grouperObjectTypeName', 'group_asgn',
            'etc:objectTypes:grouperObjectTypeMarker@id-app:wiki')",
    );
    grouper.wait_for_saved("app:deny", "types", json!(["exclude"]));
    let named =
        "etc:objectTypes:grouperObjectTypeName@etc:objectTypes:grouperObjectTypeMarker@id-app:wiki";
    grouper.change(&format!(
        "INSERT INTO grouper_attribute_assign_value VALUES ('{named}', 'manual');
         CALL note('attributeAssignValue', 'addAttributeAssignValue', 'attributeAssignId', '{named}',
            'attributeDefNameName', 'etc:objectTypes:grouperObjectTypeName');
         CALL note_group('update', 'app:loaded', 'description');
         CALL note_group('update', 'app:loaded'); CALL note_group('update', 'app:scripted', 'name');
         CALL enter('app:loaded', 'x'); CALL enter('app:scripted', 'x'); CALL enter('app:deny', 'x');
         CALL enter('app:wiki', 'x')"
    ));
    grouper.wait_for_saved("app:wiki", "types", json!(["manual"]));
    site.expect(&["app:wiki x confirmed"]);

    grouper.change(&format!("CALL unassign('{LOADER}', 'group', 'id-app:loaded')"));
    site.expect(&["app:loaded x confirmed", "app:wiki x confirmed"]);
}

#[test]
fn a_population_that_is_disabled_and_enabled_removes_nobody() {
    let grouper = Grouper::new(Site::sqlite, "");
    grouper.employ(&["a", "b"]);
    let (site, instance) = (&grouper.site, grouper.start());
    let set = |flag| {
        format!(
            "UPDATE grouper_groups SET enabled = '{flag}' WHERE name = 'ref:employee';
             UPDATE grouper_memberships SET enabled = '{flag}' WHERE owner_group_id = 'id-ref:employee';"
        )
    };
    let emptied = "CALL note_member('delete', 'ref:employee', 'a'); CALL note_member('delete', 'ref:employee', 'b');";
    // The entry that ends the group comes only after those of its members.
    grouper.change(&(set('F') + emptied));
    grouper.wait_for_saved("ref:employee", "disabled", json!(true));
    until("the requirement to be broken", || instance.metric("eligd_requirement_broken") == 1.0);

    // The entries of its members never come.
    grouper.change(&format!(
        "CALL note_group('delete', 'ref:employee'); {} CALL note_group('enable', 'ref:employee');
         CALL note_group('add', 'ref:employee'); CALL enter('app:wiki', 'x')",
        set('T')
    ));
    site.expect(&["app:wiki x confirmed"]);

    // The log shows it being disabled when it has long been enabled again.
    grouper.change(&format!(
        "CALL note_group('disable', 'ref:employee'); {emptied} CALL enter('app:wiki', 'y')"
    ));
    site.expect(&["app:wiki x confirmed", "app:wiki y confirmed"]);
    let events = site.kafka.read::<pb::Event>("structure");
    assert!(events.iter().all(|event| event.get("groupDeleted").is_none()));
}

#[test]
fn a_subject_whose_id_changes_keeps_its_memberships() {
    let grouper = Grouper::new(Site::sqlite, "");
    grouper.change("CALL enter('ref:employee', 'old')");
    let instance = grouper.start();
    assert_eq!(instance.verdict("app:wiki", "new"), "vetoed");
    grouper.change(
        "UPDATE grouper_members SET subject_id = 'new' WHERE id = 'old';
         CALL note('member', 'updateMember', 'subjectId', 'new', 'subjectSourceId', 'ldap', 'propertyChanged', 'subjectId')",
    );
    until("the new id to be eligible", || instance.verdict("app:wiki", "new") == "allowed");
}

#[test]
fn one_instance_feeds_and_another_goes_on_from_its_cursor_or_reports_a_gap() {
    let grouper = Grouper::new(Site::postgres, "");
    grouper.employ(&["a", "b", "lost"]);
    let (site, first) = (&grouper.site, grouper.start());
    let second = site.spawn();
    site.wait_for_owners(&[&first, &second]);
    grouper.change("CALL leave('ref:employee', 'a')");
    site.expect(&["app:wiki a confirmed"]);
    let sent = site.kafka.read::<pb::Event>("memberships");
    assert_eq!(
        sent.iter().filter(|it| it["memberRemoved"]["group"] == "id-ref:employee").count(),
        1
    );

    first.stop();
    grouper.change("CALL leave('ref:employee', 'b')");
    site.expect(&["app:wiki a confirmed", "app:wiki b confirmed"]);
    grouper.change(
        "CALL leave('ref:employee', 'lost'); DELETE FROM grouper_change_log_entry; CALL make('app:later')",
    );
    grouper.wait_for_doubt("loader.retain.db.change_log_entry.days");
    second.wait_for_log("change log has a gap");
    grouper.snapshot();
    site.wait_for_cases("confirmed", 3);
}

#[test]
fn flattened_entries_alone_or_a_restored_database_hold_removals() {
    let grouper = Grouper::new(Site::sqlite, "");
    grouper.employ(&["a", "b"]);
    grouper.change("UPDATE grouper_change_log_entry SET created_on = 0");
    let (site, _instance) = (&grouper.site, grouper.start());
    grouper.change(
        "DELETE FROM grouper_memberships WHERE member_id = 'a' AND owner_group_id = 'id-ref:employee';
         CALL note_member('delete', 'ref:employee', 'a', 'flattened')",
    );
    grouper.wait_for_doubt("changeLog.includeNonFlattenedMemberships");
    assert!(site.cases().is_empty());
    grouper.snapshot();
    site.expect(&["app:wiki a confirmed"]);

    grouper.change(
        "DELETE FROM grouper_change_log_entry WHERE sequence_number > 2;
         ALTER SEQUENCE grouper_change_log_entry_sequence_number_seq RESTART 3",
    );
    grouper.wait_for_doubt("restored or replaced");
    grouper.snapshot();
    grouper.change("CALL leave('ref:employee', 'b')");
    site.wait_for_cases("confirmed", 2);
}

#[test]
fn a_batch_that_a_snapshot_covers_in_part_loses_nothing() {
    let grouper = Grouper::new(Site::sqlite, "");
    grouper.employ(&["a"]);
    grouper.start().stop();
    grouper.change("CALL make('app:loaded')");
    grouper.site.run(&["snapshot", "--no-wait"]).ok();
    grouper.change(&format!(
        "CALL assign('{LOADER}', 'group', 'id-app:loaded'); CALL enter('app:wiki', 'x')"
    ));
    let instance = grouper.site.start();
    grouper.site.expect(&["app:wiki x confirmed"]);
    assert_eq!(instance.verdict("app:loaded", "x"), "allowed");
}
