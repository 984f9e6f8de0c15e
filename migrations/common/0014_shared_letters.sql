-- Letters that many addresses are to get, as JSON. They are stored once, and each address's row in
-- the outbox names them by id instead of having messages of its own.
CREATE TABLE shared_letters (
    id TEXT PRIMARY KEY,
    letters TEXT NOT NULL
);

ALTER TABLE outbox ADD COLUMN shared_letters TEXT;
