//! Groups that loaders fill.

use crate::bridge::*;

/// Starts a loader of many groups on another thread, and stops it after it has added `u50`, who is no
/// employee.
const START_LOADER: &str = "make('jobs:list');
    makeLoader('jobs:list', 'SQL_GROUP_LIST', \"select 'app:course' as group_name, \" +
        \"'ldap' as subject_source_id, 'u50' as subject_id\");
    loader = SlowLoader.start('jobs:list'); grant('app:course', 'update')";

const FINISH_LOADER: &str = "loader.finish(); awaitLoaderMarker('app:course')";

#[test]
fn a_group_that_a_loader_is_filling_is_neither_vetoed_nor_judged() {
    let mut bridge = Bridge::campus();
    bridge.change("make('app:course')");
    let instance = bridge.start();
    bridge.change(&format!("set('eligd.hook.url = {}'); {START_LOADER}", instance.url));
    bridge.change("set('eligd.hook.url ='); join('app:wiki', 'u9')");
    bridge.confirm(&["u9"]);
    bridge.snapshot();
    bridge.change(FINISH_LOADER);
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
    assert_eq!(bridge.site.summary(), ["app:wiki u9 confirmed"]);
    assert_eq!(bridge.grouper.members("app:course"), ["u50"]);
}

#[test]
fn without_the_loader_log_a_group_that_grouper_has_just_added_to_waits() {
    Bridge::campus().without_grant("grouper_loader_log", |bridge| {
        let _instance = bridge.start();
        bridge.change(START_LOADER);
        bridge.site.wait_for_outcome("u50", "a loader may be filling the group");
        bridge.change(FINISH_LOADER);
        bridge.site.expect(&["app:course u50 cancelled"]);

        bridge.grouper.sql("UPDATE grouper_memberships SET create_time = create_time - 600000");
        bridge.change("leave('ref:staff', 'u1')");
        bridge.confirm(&["u1"]);
    });
}

#[test]
fn loader_groups_are_spared_wherever_the_attributes_are_kept() {
    let mut bridge = Bridge::campus();
    bridge.change(
        "make('app:listed', 'app:simple'); join('app:listed', 'u8'); join('app:simple', 'u8');
         markGroup('app:listed', 'moved:attributes:loaderMetadata:loaderMetadata')",
    );
    bridge.change("markGroup('app:simple', 'moved:old:legacyGroupType_grouperLoader'); join('app:wiki', 'u9')");
    let _instance = bridge.start();
    bridge.confirm(&["u9"]);
    assert_eq!(bridge.site.summary(), ["app:wiki u9 confirmed"]);
}
