-- One row for each requirement behind each removal.
CREATE VIEW eligd_removals AS
SELECT to_timestamp(cases.decided_at / 1000.0) AS the_timestamp,
       group_name AS removed_from,
       COALESCE(NULLIF(description, ''), subject_source || '/' || subject_id) AS description,
       failure.value ->> 'required' AS eligibility_group,
       failure.value ->> 'attribute' AS attribute_name,
       failure.value ->> 'requirement' AS config_id,
       engine
FROM cases, jsonb_array_elements(CAST(cases.failures AS jsonb)) AS failure
WHERE state IN ('decided', 'published', 'confirmed', 'restored');

-- These are large and short-lived, so compressing them only slows the write.
ALTER TABLE checkpoints ALTER COLUMN body SET STORAGE EXTERNAL;
ALTER TABLE outbox ALTER COLUMN messages SET STORAGE EXTERNAL;

-- Room in each page lets a change of state rewrite a row without touching its indexes.
ALTER TABLE cases SET (fillfactor = 50);
ALTER TABLE shares SET (fillfactor = 50);
