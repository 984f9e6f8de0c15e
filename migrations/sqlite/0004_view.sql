-- The same view without the operator ->>, which makes the whole file unreadable before SQLite 3.38.
DROP VIEW eligd_removals;
CREATE VIEW eligd_removals AS
SELECT strftime('%Y-%m-%dT%H:%M:%fZ', cases.decided_at / 1000.0, 'unixepoch') AS the_timestamp,
       group_name AS removed_from,
       COALESCE(NULLIF(description, ''), subject_source || '/' || subject_id) AS description,
       json_extract(failure.value, '$.required') AS eligibility_group,
       json_extract(failure.value, '$.attribute') AS attribute_name,
       json_extract(failure.value, '$.requirement') AS config_id,
       engine
FROM cases, json_each(cases.failures) AS failure
WHERE state IN ('decided', 'published', 'confirmed', 'restored');
