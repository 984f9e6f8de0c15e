//! `eligd grouper convert` on files.

use crate::support::*;

const LOADER: &str = "etc:attribute:loaderMetadata:loaderMetadata";

fn convert(files: &[&[u8]]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let mut command = eligd(folder.path(), &["grouper", "convert"]);
    // It must not need a configuration, not even the one that its output is about to replace.
    std::fs::write(folder.path().join("eligd.toml"), "not TOML").unwrap();
    for (number, content) in files.iter().enumerate() {
        std::fs::write(folder.path().join(format!("file{number}")), content).unwrap();
        command.arg(format!("file{number}"));
    }
    Output::of(&mut command)
}

#[test]
fn properties_become_a_read_only_configuration() {
    let properties = r"
! A comment about C:\users, which does not go on \
grouper.membershipRequirement.hookEnable : No
grouper.membershipRequirement.keepLogsForDays 30
grouper.membershipRequirement.sourceIdsToIgnore = g:isa , \
    robots,
grouper.membershipRequirement.staff.attributeName=etc:staff   
grouper.membershipRequirement.staff.requireGroupName = ref:wrong
grouper.membershipRequirement.staff.uiKey = staffOnly
grouper.membershipRequirement.staff.hookEnable = T
grouper.membershipRequirement.staff.sourceIdsToIgnore =
grouper.membershipRequirement.staff.colour = red
grouper.membershipRequirement.changeLogEnable.elConfig = ${env.get('X')}
grouper.membershipRequirement.half.attributeName = etc:half
groupScreen.attribute.box.attributeName = etc:staff
groupScreen.attribute.box.label = Caf\u00e9 \ud83d\ude00 \\u
groupScreen.attribute.box.description = Für Angestellte
groupScreen.attribute.box.index = 2
mail.smtp.pass = unrelated
";
    let texts = b"veto.membershipVeto.customComposite.staffOnly = R\xe9serv\xe9 \"staff\"\r\n\
                  grouper.membershipRequirement.staff.requireGroupName = ref:staff";
    let output = convert(&[properties.as_bytes(), texts]);
    let expected = toml::toml! {
        settle = "10m"
        hook_enable = false
        keep_logs_for_days = 30
        ignore_sources = ["g:isa", "robots"]
        [requirement.staff]
        attribute = "etc:staff"
        require_group = "ref:staff"
        hook_enable = true
        mode = "read_only"
        veto_text = "Réservé \"staff\""
        label = "Café 😀 \\u"
        description = "Für Angestellte"
        index = 2
    };
    for note in [
        "line 12: grouper.membershipRequirement.staff.colour",
        "changeLogEnable.elConfig",
        "half was left out",
    ] {
        assert_has(&output.stderr, note);
    }
    assert_eq!(output.stderr.lines().count(), 3, "{}", output.stderr);
    let converted = output.ok();
    assert_has(&converted, "# Grouper's loaders and composites can split one move");
    assert_eq!(converted.parse::<toml::Table>().unwrap(), expected);
}

#[test]
fn settings_without_a_requirement_point_to_the_database() {
    let output = convert(&[b"grouper.membershipRequirement.hookEnable = true"]);
    assert_has(&output.stderr, "no requirement was found; if they are in Grouper's database");
}

#[test]
fn a_time_zone_is_only_for_the_record_of_removals() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in [&["--time-zone", "UTC", "file"][..], &["--time-zone", "UTC"], &["--removals"]]
    {
        let mut command = eligd(folder.path(), &["grouper", "convert"]);
        assert_has(&Output::of(command.args(arguments)).error(), "Usage:");
    }
}

#[test]
fn long_text_beyond_ascii_is_kept_whole() {
    let (key, long) = ("grouper.membershipRequirement.a", "é€😀".repeat(500));
    let file = format!("{key}.attributeName=a\n{key}.requireGroupName={long}\n");
    assert_has(&convert(&[file.as_bytes()]).ok(), &long);
}

#[test]
fn bad_input_is_named_and_nothing_is_printed() {
    let cases: [(&[&[u8]], &str); 8] = [
        (
            &[b"\ngrouper.membershipRequirement.hookEnable = on"],
            "line 2: grouper.membershipRequirement.hookEnable",
        ),
        (&[b"a = \\u12"], "line 1: \\u must be"),
        (&[b"a = b"], "no key starts with"),
        (&[b"a = b", b"{}"], "convert them apart"),
        (
            &[b"{\"esbEvent\":[]}\n{\"encrypted\":true,\"encryptedPayload\":\"AA\"}"],
            "line 2: the ESB message is encrypted",
        ),
        (
            &[b"{\"esbEvent\":[{\"eventType\":\"GROUP_ADD\",\"sequenceNumber\":\"1\"}]}"],
            "noSensitiveData",
        ),
        (&[b"{\"esbEvent\":["], "not JSON"),
        (&[b"{\"groupSaved\":{}}"], "not an ESB message"),
    ];
    for (files, problem) in cases {
        let output = convert(files);
        assert_eq!(output.stdout, "");
        assert_has(&output.error(), problem);
    }
}

fn of_group(kind: &str) -> Value {
    json!({ "eventType": kind, "id": "g1", "name": "app:wiki" })
}

fn of_member(path: &str, source: &str) -> Value {
    json!({
        "eventType": "MEMBERSHIP_ADD", "groupId": "g1", "fieldName": "members",
        "membershipType": path, "sourceId": source, "subjectId": "u1",
    })
}

#[test]
fn esb_messages_become_the_same_events_in_any_layout() {
    let mut first = of_member("immediate", "ldap");
    (first["sequenceNumber"], first["createdOnMicros"]) =
        (json!("41"), json!(1_767_603_600_000_000_i64));
    let events = [
        first,
        of_member("flattened", "ldap"),
        of_member("immediate", "g:gsa"),
        of_member("flattened", "g:gsa"),
        json!({ "eventType": "MEMBERSHIP_ADD", "fieldName": "another list" }),
        json!({ "eventType": "PRIVILEGE_ADD" }),
        json!({ "eventType": "STEM_ADD", "id": "f1", "name": "app" }),
        json!({ "eventType": "ATTRIBUTE_ASSIGN_ADD", "attributeDefNameName": "etc:a", "attributeAssignType": "stem", "ownerId": "f1" }),
    ];
    let mut direct = add("g1", "u1");
    (direct["publisher"], direct["sequence"]) = (json!("grouper"), json!("41"));
    let messages: Vec<_> = events.iter().map(|event| json!({ "esbEvent": [event] })).collect();
    let indented = format!("{:#}", json!({ "encrypted": false, "esbEvent": events }));
    for layout in [lines(&messages), json!(messages).to_string(), indented] {
        let mut found = convert(&[layout.as_bytes()]).json();
        let at = found[0].as_object_mut().unwrap().remove("at").unwrap();
        assert!(text(&at).starts_with("2026-01-05T09:00:00"), "{at}");
        assert_eq!(found[0], direct);
        assert_eq!(found[1]["memberAdded"]["derived"], true);
        assert_eq!(found[2]["groupNested"], json!({ "parent": "g1", "child": "u1" }));
        assert_eq!(found[3]["folderSaved"], json!({ "id": "f1", "name": "app" }));
        assert_eq!(found[4]["attributeAssigned"], json!({ "attribute": "etc:a", "folder": "f1" }));
        assert_eq!(found.len(), 5);
    }
    let flattened = convert(&[of_member("flattened", "ldap").to_string().as_bytes()]);
    assert_has(&flattened.stderr, "includeNonFlattenedMemberships");
}

#[test]
fn a_group_keeps_its_types_and_is_enabled_only_after_its_members() {
    let mut edit = of_group("GROUP_UPDATE");
    edit["propertyChanged"] = json!("description");
    let events = [
        of_group("GROUP_ADD"),
        json!({ "eventType": "ATTRIBUTE_ASSIGN_ADD", "attributeDefNameName": LOADER, "attributeAssignType": "group", "ownerId": "g1" }),
        edit,
        of_group("GROUP_DISABLE"),
        of_group("GROUP_DELETE"),
        of_group("GROUP_ENABLE"),
        of_group("GROUP_ADD"),
        of_member("immediate", "ldap"),
    ];
    let found = convert(&[json!({ "esbEvent": events }).to_string().as_bytes()]).json();
    let loader = json!({ "id": "g1", "name": "app:wiki", "types": ["loader"] });
    assert_eq!(found[1]["groupSaved"], loader);
    assert!(found[3..7].iter().all(|event| event["groupSaved"]["disabled"] == true));
    assert!(found[7]["memberAdded"].is_object());
    assert_eq!((&found[8]["groupSaved"], found.len()), (&loader, 9));
}

#[test]
fn what_the_messages_cannot_tell_is_warned_of_or_put_in_doubt() {
    let enabled = json!({ "esbEvent": [of_group("GROUP_ENABLE"), of_group("GROUP_ADD")] });
    assert_has(&convert(&[enabled.to_string().as_bytes()]).stderr, "run `eligd snapshot`");
    let renamed = json!({ "eventType": "MEMBER_UPDATE", "propertyChanged": "subjectId", "sourceId": "ldap", "subjectId": "n1" });
    let found = convert(&[json!({ "esbEvent": [renamed] }).to_string().as_bytes()]).json();
    assert_has(text(&found[0]["doubtRaised"]["cause"]), "ldap/n1");
}
