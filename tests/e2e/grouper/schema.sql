-- The columns of Grouper's tables that eligd reads, and functions that change them and write the
-- change log. A group's or a folder's id is "id-" and the name that it was made with.
CREATE TABLE grouper_groups (id varchar PRIMARY KEY, name varchar, enabled varchar DEFAULT 'T');
CREATE TABLE grouper_stems (id varchar PRIMARY KEY, name varchar);
CREATE TABLE grouper_members (id varchar PRIMARY KEY, subject_source varchar, subject_id varchar,
    name varchar, description varchar, email0 varchar);
CREATE TABLE grouper_fields (id varchar, name varchar, type varchar);
CREATE TABLE grouper_memberships (member_id varchar, owner_group_id varchar,
    field_id varchar DEFAULT 'members', mship_type varchar DEFAULT 'immediate', enabled varchar DEFAULT 'T');
CREATE TABLE grouper_composites (owner varchar, left_factor varchar, right_factor varchar, type varchar);
CREATE TABLE grouper_attribute_def_name (id varchar PRIMARY KEY, name varchar);
CREATE TABLE grouper_attribute_assign (id varchar, attribute_def_name_id varchar,
    attribute_assign_type varchar, owner_group_id varchar, owner_stem_id varchar,
    owner_attribute_assign_id varchar, enabled varchar DEFAULT 'T');
CREATE TABLE grouper_attribute_assign_value (attribute_assign_id varchar, value_string varchar);
CREATE TABLE grouper_config (config_key varchar, config_value varchar);
CREATE TABLE grouper_change_log_type (id varchar PRIMARY KEY, change_log_category varchar, action_name varchar);
CREATE TABLE grouper_change_log_entry (sequence_number bigserial PRIMARY KEY,
    change_log_type_id varchar, created_on bigint);
CREATE TABLE grouper_change_log_entry_temp (created_on bigint);
DO $$ BEGIN FOR n IN 1..12 LOOP
    EXECUTE format('ALTER TABLE grouper_change_log_type ADD label_string%s varchar', to_char(n, 'FM00'));
    EXECUTE format('ALTER TABLE grouper_change_log_entry ADD string%s varchar', to_char(n, 'FM00'));
END LOOP; END $$;

INSERT INTO grouper_fields VALUES ('members', 'members', 'list'), ('admins', 'admins', 'access');
INSERT INTO grouper_attribute_def_name SELECT it, it FROM unnest(ARRAY['etc:employee',
    'etc:attribute:loaderMetadata:loaderMetadata', 'etc:attribute:abacJexlScript:grouperJexlScriptMarker',
    'etc:objectTypes:grouperObjectTypeMarker', 'etc:objectTypes:grouperObjectTypeName']) it;

-- Labels and values alternate. They take the columns in the order given, which is not Grouper's.
CREATE PROCEDURE note(category text, action text, VARIADIC it text[]) LANGUAGE sql AS $$
    INSERT INTO grouper_change_log_type VALUES
        (action, category, action, it[1], it[3], it[5], it[7], it[9]) ON CONFLICT DO NOTHING;
    INSERT INTO grouper_change_log_entry VALUES
        (DEFAULT, action, extract(epoch FROM now()) * 1e6, it[2], it[4], it[6], it[8], it[10]);
$$;

CREATE PROCEDURE note_member(verb text, grp text, who text, kind text DEFAULT 'immediate',
    source text DEFAULT 'ldap') LANGUAGE plpgsql AS $$ BEGIN
    CALL note('membership', verb || 'Membership', 'groupId', 'id-' || grp, 'subjectId', who,
        'sourceId', source, 'membershipType', kind, 'fieldName', 'members');
END $$;

CREATE PROCEDURE note_group(verb text, grp text, property text DEFAULT NULL) LANGUAGE plpgsql AS $$ BEGIN
    CALL note('group', verb || 'Group', 'name', grp, 'id', 'id-' || grp, 'propertyChanged', property);
END $$;

CREATE PROCEDURE make(grp text) LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO grouper_groups VALUES ('id-' || grp, grp);
    CALL note_group('add', grp);
END $$;

CREATE PROCEDURE quietly_enter(grp text, who text, source text DEFAULT 'ldap') LANGUAGE sql AS $$
    INSERT INTO grouper_members VALUES (who, source, who, 'Name of ' || who) ON CONFLICT DO NOTHING;
    INSERT INTO grouper_memberships VALUES (who, 'id-' || grp);
$$;

CREATE PROCEDURE enter(grp text, who text, source text DEFAULT 'ldap') LANGUAGE plpgsql AS $$ BEGIN
    CALL quietly_enter(grp, who, source);
    CALL note_member('add', grp, who, 'flattened', source);
    CALL note_member('add', grp, who, 'immediate', source);
END $$;

CREATE PROCEDURE leave(grp text, who text) LANGUAGE plpgsql AS $$ BEGIN
    DELETE FROM grouper_memberships WHERE member_id = who AND owner_group_id = 'id-' || grp;
    CALL note_member('delete', grp, who, 'flattened');
    CALL note_member('delete', grp, who);
END $$;

CREATE PROCEDURE note_assignment(verb text, attribute text, kind text, owner text) LANGUAGE plpgsql AS $$ BEGIN
    CALL note('attributeAssign', verb || 'AttributeAssign', 'ownerId1', owner, 'assignType', kind,
        'attributeDefNameName', attribute);
END $$;

-- An assignment's id is its attribute, "@" and its owner's id.
CREATE PROCEDURE assign(attribute text, kind text, owner text) LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO grouper_attribute_assign VALUES (attribute || '@' || owner, attribute, kind,
        CASE kind WHEN 'group' THEN owner END, CASE kind WHEN 'stem' THEN owner END,
        CASE kind WHEN 'group_asgn' THEN owner END);
    CALL note_assignment('add', attribute, kind, owner);
END $$;

CREATE PROCEDURE unassign(attribute text, kind text, owner text) LANGUAGE plpgsql AS $$ BEGIN
    DELETE FROM grouper_attribute_assign WHERE id = attribute || '@' || owner;
    CALL note_assignment('delete', attribute, kind, owner);
END $$;

-- Groups under app are for employees, who include staff. anchor is an employee who never leaves.
INSERT INTO grouper_stems VALUES ('id-app', 'app');
CALL assign('etc:employee', 'stem', 'id-app');
CALL make('ref:employee');
CALL make('ref:staff');
CALL make('app:wiki');
CALL enter('ref:employee', 'id-ref:staff', 'g:gsa');
CALL enter('ref:employee', 'anchor');
