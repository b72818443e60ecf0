-- One row for each record. The columns are the only stored copy: the line that
-- was hashed is rebuilt from them. Partitions follow created_at, which only moves
-- forward, so that a producer's clock cannot scatter them.
CREATE TABLE IF NOT EXISTS events (
    id String CODEC(ZSTD(1)),
    tenant_id LowCardinality(String),
    app_id LowCardinality(String),
    created_by String CODEC(ZSTD(1)),
    action LowCardinality(String) CODEC(ZSTD(1)),
    category LowCardinality(String) CODEC(ZSTD(1)),
    operation LowCardinality(String) CODEC(ZSTD(1)),
    outcome LowCardinality(String) CODEC(ZSTD(1)),
    reason String CODEC(ZSTD(1)),
    severity LowCardinality(String) CODEC(ZSTD(1)),
    message String CODEC(ZSTD(1)),
    actor_type LowCardinality(String) CODEC(ZSTD(1)),
    actor_id String CODEC(ZSTD(1)),
    actor_email String CODEC(ZSTD(1)),
    actor_name String CODEC(ZSTD(1)),
    impersonated_user_id String CODEC(ZSTD(1)),
    resource_type LowCardinality(String) CODEC(ZSTD(1)),
    resource_id String CODEC(ZSTD(1)),
    resource_name String CODEC(ZSTD(1)),
    ip String CODEC(ZSTD(1)),
    user_agent String CODEC(ZSTD(1)),
    request_id String CODEC(ZSTD(1)),
    service LowCardinality(String) CODEC(ZSTD(1)),
    source LowCardinality(String) CODEC(ZSTD(1)),
    source_type LowCardinality(String) CODEC(ZSTD(1)),
    team LowCardinality(String) CODEC(ZSTD(1)),
    idempotency_key String CODEC(ZSTD(1)),
    policy_decision_ids String CODEC(ZSTD(1)),
    before String CODEC(ZSTD(1)),
    after String CODEC(ZSTD(1)),
    changes String CODEC(ZSTD(1)),
    metadata String CODEC(ZSTD(1)),
    ts DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    created_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    sequence_id UInt64 CODEC(Delta, ZSTD(1)),
    schema_version UInt16 CODEC(ZSTD(1)),
    key_epoch UInt16 CODEC(ZSTD(1)),
    previous_hash FixedString(32) CODEC(NONE),
    record_hash FixedString(32) CODEC(NONE),
    -- The searchable text, where lower-casing the other columns does not give it.
    folded String CODEC(ZSTD(1)),

    INDEX sequences sequence_id TYPE minmax GRANULARITY 1,
    INDEX ids [lower(app_id), lower(created_by), lower(actor_id), lower(actor_email), lower(actor_name), lower(impersonated_user_id),
        lower(resource_id), lower(ip), lower(request_id), lower(idempotency_key)] TYPE bloom_filter(0.002) GRANULARITY 1,
    INDEX words if(empty(folded), lower(concatWithSeparator('\n', '', action, category, operation, outcome, reason, severity, message,
        actor_type, resource_type, resource_name, user_agent, service, source, source_type, team,
        policy_decision_ids, before, after, changes, metadata)), folded) TYPE text(tokenizer = 'splitByNonAlpha'),
    -- Any other id holds its event's ts, and is found by the primary key.
    INDEX untimed if(startsWith(id, 'evt_0000000000'), id, '') TYPE text(tokenizer = 'array'),
    -- Counts by whole days. A projection is part of each part, so it cannot disagree with the rows.
    PROJECTION days (SELECT tenant_id, toDate32(ts), action, outcome, severity, count() GROUP BY tenant_id, toDate32(ts), action, outcome, severity),
    PROJECTION actors (SELECT tenant_id, toDate32(ts), actor_id, count() GROUP BY tenant_id, toDate32(ts), actor_id)
) ENGINE = MergeTree
PARTITION BY toYYYYMM(created_at)
ORDER BY (tenant_id, ts, sequence_id)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1,
    -- Otherwise a quiet table keeps replaced parts for five more minutes.
    cleanup_delay_period = 10, max_cleanup_delay_period = 20,
    -- No query is planned from column statistics, and each insert would compute them.
    auto_statistics_types = '';

-- The upper nodes of each tenant's Merkle tree, which outlive the records.
CREATE TABLE IF NOT EXISTS tree_nodes (
    tenant_id LowCardinality(String),
    level UInt8,
    position UInt64,
    hash FixedString(32) CODEC(NONE)
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, level, position)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

-- The sizes of the checkpoints that have been handed out. Retention keeps what a
-- consistency proof from each of them needs.
CREATE TABLE IF NOT EXISTS checkpoints (
    tenant_id LowCardinality(String),
    size UInt64 CODEC(Delta, ZSTD(1))
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, size)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

-- Which archive object holds which records. It gives worm_ref, so archiving rewrites no row.
CREATE TABLE IF NOT EXISTS segments (
    tenant_id LowCardinality(String),
    first UInt64,
    last UInt64,
    ref String CODEC(ZSTD(1))
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, first)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

-- The identity vault: the only place that holds addresses and names.
CREATE TABLE IF NOT EXISTS vault (
    tenant_id LowCardinality(String),
    lookup String,
    pseudonym String,
    is_name Bool,
    value String,
    folded String,
    owner_email String,
    owner_id String,
    mac String,
    created_at DateTime64(9, 'UTC'),
    -- Set on an entry that retention is about to remove, so that no new record takes it up.
    retired Bool,
    INDEX pseudonyms pseudonym TYPE bloom_filter(0.001) GRANULARITY 1
) ENGINE = MergeTree
ORDER BY (tenant_id, lookup)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1,
    -- These bound how long an erased entry stays on disk.
    old_parts_lifetime = 10, cleanup_delay_period = 10, max_cleanup_delay_period = 20;

CREATE TABLE IF NOT EXISTS rejects (
    tenant_id LowCardinality(String),
    position UInt64,
    item UInt64,
    received_at DateTime64(9, 'UTC'),
    reason String CODEC(ZSTD(1)),
    payload String CODEC(ZSTD(1))
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, position, item)
TTL toDateTime(received_at) + INTERVAL 30 DAY
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

-- The stable view for dashboards and notebooks. Later releases only add columns.
CREATE VIEW IF NOT EXISTS audit_events DEFINER = CURRENT_USER SQL SECURITY DEFINER AS
SELECT id, ts, tenant_id, app_id, created_by, action, category, operation, outcome, reason, severity, message,
    actor_type, actor_id, actor_email, actor_name, impersonated_user_id, resource_type, resource_id, resource_name,
    ip, user_agent, request_id, service, source, source_type, team, idempotency_key,
    policy_decision_ids, before, after, changes, metadata, created_at, sequence_id, schema_version, key_epoch,
    lower(hex(previous_hash)) AS previous_hash, lower(hex(record_hash)) AS record_hash
FROM events;
