-- A random token for each change that could not be made again. Tokens are also published on the
-- structure topic, so a token that is there and not here shows that this database has gone back.
CREATE TABLE witnesses (
    token TEXT PRIMARY KEY,
    serial BIGINT NOT NULL,         -- of the transaction that made it, or that missed it
    change TEXT NOT NULL,
    state TEXT NOT NULL,            -- unsent or sent; lost, and then accepted by a person
    at BIGINT                       -- when it was published
);
CREATE INDEX witnesses_state ON witnesses (state, serial);

-- One row: the Kafka that this database belongs with.
CREATE TABLE binding (
    id BIGINT PRIMARY KEY,
    topics TEXT,                    -- the prefix, the group and the cluster, in words
    group_name TEXT,
    pruned_before BIGINT NOT NULL,  -- tokens that were published before this time are forgotten
    needs_recovery BIGINT NOT NULL, -- 1 until the commands topic has been read after a loss
    recovery TEXT NOT NULL          -- what came of that, in words
);
INSERT INTO binding (id, pruned_before, needs_recovery, recovery) VALUES (1, 0, 0, '');
