-- Written in what SQLite and PostgreSQL share. Times are milliseconds since the Unix epoch.
-- Partition -1 is the structure topic.

-- One row. Every write locks it first, which orders all instances' transactions.
CREATE TABLE site (
    id TEXT NOT NULL,
    secret TEXT NOT NULL,           -- for calls between instances
    serial BIGINT NOT NULL,         -- counts transactions
    version BIGINT NOT NULL,        -- counts changes that the engines must load
    partitions BIGINT,
    snapshot_at BIGINT,             -- the last applied snapshot, and its size
    snapshot_size TEXT
);

CREATE TABLE partitions (
    number BIGINT PRIMARY KEY,
    epoch BIGINT NOT NULL DEFAULT 0,
    owner TEXT,                     -- the owner's URL
    heartbeat_at BIGINT,
    structure_offset BIGINT,
    fingerprint BIGINT,
    status TEXT,
    synced TEXT,
    doubted_through BIGINT NOT NULL DEFAULT -1,
    lost TEXT                       -- set once the log alone can no longer rebuild the index
);

CREATE TABLE cases (
    id TEXT PRIMARY KEY,
    open_pair TEXT,                 -- a hash of group and subject, while the case is open
    at BIGINT NOT NULL,             -- when it was decided, or else opened
    state TEXT NOT NULL,
    engine TEXT NOT NULL,
    run TEXT,
    group_id TEXT NOT NULL,
    group_name TEXT NOT NULL,
    subject_source TEXT NOT NULL,
    subject_id TEXT NOT NULL,
    description TEXT NOT NULL,
    email TEXT NOT NULL,
    managers TEXT NOT NULL,
    requirements TEXT NOT NULL,     -- ",a,b,"
    failures TEXT NOT NULL,
    partition_number BIGINT NOT NULL,
    judged_offset BIGINT NOT NULL,
    cause_partition BIGINT NOT NULL,
    cause_offset BIGINT NOT NULL,
    opened_at BIGINT NOT NULL,
    decided_at BIGINT,
    closed_at BIGINT,
    sends BIGINT NOT NULL,
    sent_at BIGINT,
    reminded BIGINT NOT NULL,
    hold TEXT,
    suspect TEXT,
    note TEXT NOT NULL,
    outcome TEXT,                   -- what a receiver reported
    restored_at BIGINT,
    restored_by TEXT
);
CREATE UNIQUE INDEX cases_open ON cases (open_pair) WHERE open_pair IS NOT NULL;
CREATE INDEX cases_at ON cases (at);
CREATE INDEX cases_subject ON cases (subject_id);
CREATE INDEX cases_closed ON cases (closed_at) WHERE closed_at IS NOT NULL;
CREATE INDEX cases_hold ON cases (hold) WHERE hold IS NOT NULL;
CREATE INDEX cases_run ON cases (run) WHERE run IS NOT NULL;

-- A row holds a list of messages. The owner of the partition `lane` sends it.
CREATE TABLE outbox (
    serial BIGINT NOT NULL,
    item BIGINT NOT NULL,
    channel TEXT NOT NULL,
    lane BIGINT NOT NULL,
    recipient TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    not_before BIGINT NOT NULL,
    messages TEXT NOT NULL,
    PRIMARY KEY (channel, serial, item)
);
CREATE INDEX outbox_recipient ON outbox (recipient) WHERE channel = 'mail';

CREATE TABLE shares (
    scope TEXT NOT NULL,
    name TEXT NOT NULL,
    partition_number BIGINT NOT NULL,
    size BIGINT NOT NULL,
    pending BIGINT NOT NULL,
    PRIMARY KEY (scope, name, partition_number)
);

CREATE TABLE tallies (
    scope TEXT NOT NULL,
    name TEXT NOT NULL,
    until BIGINT NOT NULL,          -- the end of a slice of the failsafe's window
    removed BIGINT NOT NULL,
    peak BIGINT NOT NULL,
    PRIMARY KEY (scope, name, until)
);

CREATE TABLE holds (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    reason TEXT NOT NULL,
    state TEXT NOT NULL,
    joined BIGINT NOT NULL,         -- how many cases it has ever taken
    opened_at BIGINT NOT NULL,
    decided_at BIGINT,
    decided_by TEXT
);

CREATE TABLE exemptions (
    id TEXT PRIMARY KEY,
    subject_source TEXT NOT NULL,
    subject_id TEXT NOT NULL,
    group_id TEXT,
    group_name TEXT,
    requirement TEXT,
    author TEXT NOT NULL,
    reason TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    revoked_by TEXT
);

CREATE TABLE assignments (
    id TEXT PRIMARY KEY,
    requirement TEXT NOT NULL,
    owner_kind TEXT NOT NULL,
    owner TEXT NOT NULL,            -- a group's id or a folder's name
    owner_name TEXT NOT NULL,
    author TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    ended_at BIGINT,
    ended_by TEXT
);

CREATE TABLE doubts (
    id TEXT PRIMARY KEY,
    partition_number BIGINT NOT NULL,
    subject TEXT,
    publisher TEXT,                 -- set when its sequence seems to have been reset
    cause TEXT NOT NULL,
    last_offset BIGINT NOT NULL,
    at BIGINT NOT NULL,
    records BIGINT NOT NULL
);

CREATE TABLE broken (
    requirement TEXT PRIMARY KEY,
    reason TEXT NOT NULL
);

CREATE TABLE runs (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    started_at BIGINT NOT NULL,
    sent_at BIGINT,
    ended_at BIGINT,
    get_ms BIGINT NOT NULL DEFAULT 0,
    load_ms BIGINT NOT NULL DEFAULT 0,
    total BIGINT NOT NULL DEFAULT 0,
    added BIGINT NOT NULL DEFAULT 0,
    updated BIGINT NOT NULL DEFAULT 0,
    deleted BIGINT NOT NULL DEFAULT 0,
    unresolvable BIGINT NOT NULL DEFAULT 0,
    message TEXT NOT NULL DEFAULT ''
);
CREATE INDEX runs_started ON runs (started_at);

-- Each partition's progress through a full sync.
CREATE TABLE run_parts (
    run TEXT NOT NULL,
    partition_number BIGINT NOT NULL,
    stage TEXT NOT NULL,
    begun_offset BIGINT,
    exported_at BIGINT,
    PRIMARY KEY (run, stage, partition_number)
);

CREATE TABLE checkpoints (
    partition_number BIGINT NOT NULL,
    serial BIGINT NOT NULL,
    taken_at BIGINT NOT NULL,
    body BYTEA NOT NULL,
    PRIMARY KEY (partition_number, serial)
);

-- Work that one process does at a time, with whatever it must remember.
CREATE TABLE jobs (
    name TEXT PRIMARY KEY,
    holder TEXT,
    expires_at BIGINT NOT NULL,
    state TEXT
);
