-- Subjects who have got a new source or id.
CREATE TABLE subject_changes (
    id TEXT PRIMARY KEY,
    former_source TEXT NOT NULL,
    former_id TEXT NOT NULL,
    present_source TEXT NOT NULL,   -- follows each later change too
    present_id TEXT NOT NULL,
    at BIGINT NOT NULL
);
CREATE INDEX subject_changes_former ON subject_changes (former_id);
CREATE INDEX subject_changes_present ON subject_changes (present_id);
CREATE INDEX exemptions_subject ON exemptions (subject_id);

-- The end date that a membership had in the registry when it was removed.
CREATE TABLE end_dates (
    case_id TEXT PRIMARY KEY,
    ends_at BIGINT NOT NULL
);

-- The requirements that have been seen in the registry's own settings.
CREATE TABLE compared_requirements (
    requirement TEXT PRIMARY KEY,
    difference TEXT                 -- unset while both agree
);

-- 1 if the membership's end is known not to be eligd's doing: the case was brought over from another
-- system, or a connector has reported that it did not make the removal.
ALTER TABLE cases ADD COLUMN by_others BIGINT NOT NULL DEFAULT 0;
