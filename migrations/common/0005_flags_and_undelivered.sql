-- What hindsight has shown about a removal.
CREATE TABLE flags (
    case_id TEXT PRIMARY KEY,
    state TEXT NOT NULL,            -- raised; returned, once the member is back; or dismissed
    cause TEXT NOT NULL,
    at BIGINT NOT NULL
);

-- Messages that were taken out of the outbox, so that those behind them could go.
CREATE TABLE undelivered (
    id TEXT PRIMARY KEY,
    channel TEXT NOT NULL,
    recipient TEXT NOT NULL,
    messages TEXT NOT NULL,
    count BIGINT NOT NULL,
    cause TEXT NOT NULL,
    at BIGINT NOT NULL,
    retry_at BIGINT                 -- unset once only a person can have it tried again
);
