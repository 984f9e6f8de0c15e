-- One row for each requirement behind each removal.
CREATE VIEW eligd_removals AS
SELECT strftime('%Y-%m-%dT%H:%M:%fZ', cases.decided_at / 1000.0, 'unixepoch') AS the_timestamp,
       group_name AS removed_from,
       COALESCE(NULLIF(description, ''), subject_source || '/' || subject_id) AS description,
       failure.value ->> 'required' AS eligibility_group,
       failure.value ->> 'attribute' AS attribute_name,
       failure.value ->> 'requirement' AS config_id,
       engine
FROM cases, json_each(cases.failures) AS failure
WHERE state IN ('decided', 'published', 'confirmed', 'restored');
