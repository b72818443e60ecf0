-- One row for each record. The columns are the only stored copy: the line that was hashed is rebuilt from them.
--
-- A partition is a lot: rows that are expected to expire within the same stretch of hours, so that retention can
-- drop its parts whole. The stretch is as long as removal may take. Beyond 400 days it is a month, which is
-- rewritten five times, or there would be too many. Rows that are kept for ever, or for an unknown time, go by month.
--
-- ClickHouse cannot change the partitions of a table that exists, so format 1's rows are copied; see package rebuild.
CREATE TABLE IF NOT EXISTS events (
    id String CODEC(ZSTD(1)),
    tenant_id LowCardinality(String),
    app_id LowCardinality(String),
    created_by LowCardinality(String) CODEC(ZSTD(1)),
    action LowCardinality(String) CODEC(ZSTD(1)),
    category LowCardinality(String) CODEC(ZSTD(1)),
    operation LowCardinality(String) CODEC(ZSTD(1)),
    outcome LowCardinality(String) CODEC(ZSTD(1)),
    reason String CODEC(ZSTD(1)),
    severity LowCardinality(String) CODEC(ZSTD(1)),
    message String CODEC(ZSTD(1)),
    actor_type LowCardinality(String) CODEC(ZSTD(1)),
    actor_id String CODEC(ZSTD(1)),
    -- People are too many for a dictionary: each row of a page would load one of its own.
    actor_email String CODEC(ZSTD(1)),
    actor_name String CODEC(ZSTD(1)),
    impersonated_user_id String CODEC(ZSTD(1)),
    resource_type LowCardinality(String) CODEC(ZSTD(1)),
    resource_id String CODEC(ZSTD(1)),
    resource_name String CODEC(ZSTD(1)),
    ip String CODEC(ZSTD(1)),
    user_agent LowCardinality(String) CODEC(ZSTD(1)),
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
    ts DateTime64(9, 'UTC') CODEC(GCD, Delta, ZSTD(1)),
    created_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    sequence_id UInt64 CODEC(Delta, ZSTD(1)),
    schema_version UInt16 CODEC(ZSTD(1)),
    key_epoch UInt16 CODEC(ZSTD(1)),
    previous_hash FixedString(32) CODEC(NONE),
    record_hash FixedString(32) CODEC(NONE),
    -- The searchable text, where lower-casing the other columns does not give it.
    folded String CODEC(ZSTD(1)),

    -- The tenant's retention when the row was stored. It chooses the partition, and has no say in what expires.
    kept_days UInt16 CODEC(ZSTD(1)),
    INDEX sequences sequence_id TYPE minmax GRANULARITY 1,
    -- Each id gives three tokens: two of 13 bits of its hash, and its first three bytes. The ip gives its network.
    -- Whole ids would make the dictionary as large as the table, and a bloom filter would be read for every granule.
    -- Every search by id repeats the expression, and each function in it adds to the time of planning.
    INDEX id_tokens arrayPushBack(arrayMap(v -> concat(reinterpretAsString(bitOr(bitAnd(cityHash64(v), 0x7f3f007f3f), 0x2080c0208080)), left(v, 3)),
        splitByWhitespace(lower(concatWithSeparator(' ', app_id, created_by, actor_id, actor_email, actor_name,
        impersonated_user_id, resource_id, ip, request_id, idempotency_key)))),
        hex(if(position(ip, ':') > 0, substring(IPv6StringToNumOrDefault(ip), 1, 4), substring(IPv6StringToNumOrDefault(ip), 13, 2))))
        TYPE text(tokenizer = 'splitByNonAlpha'),
    INDEX words if(empty(folded), lower(concatWithSeparator('\n', '', action, category, operation, outcome, reason, severity, message,
        actor_type, resource_type, resource_name, user_agent, service, source, source_type, team,
        policy_decision_ids, before, after, changes, metadata)), folded) TYPE text(tokenizer = 'splitByNonAlpha'),
    -- Any other id holds its event's ts, and is found by the primary key.
    INDEX untimed if(startsWith(id, 'evt_0000000000'), id, '') TYPE text(tokenizer = 'array'),
    -- Counts by whole days, and by the quarter hours in which every time zone's days begin.
    -- A projection is part of each part, so it cannot disagree with the rows.
    PROJECTION days (SELECT tenant_id, toDate32(ts), action, outcome, severity, count() GROUP BY tenant_id, toDate32(ts), action, outcome, severity),
    PROJECTION actors (SELECT tenant_id, toDate32(ts), actor_id, count() GROUP BY tenant_id, toDate32(ts), actor_id),
    PROJECTION quarters (SELECT tenant_id, intDiv(toUnixTimestamp64Second(ts), 900), action, outcome, severity, count()
        GROUP BY tenant_id, intDiv(toUnixTimestamp64Second(ts), 900), action, outcome, severity)
) ENGINE = MergeTree
PARTITION BY (multiIf(kept_days = 0, 0, kept_days < 4, 4, kept_days < 16, 8, kept_days < 30, 24, kept_days < 90, 48, kept_days <= 400, 144, kept_days <= 4000, 720, 1),
    if(kept_days BETWEEN 1 AND 4000, intDiv(toRelativeHourNum(created_at) + 24 * kept_days,
        multiIf(kept_days < 4, 4, kept_days < 16, 8, kept_days < 30, 24, kept_days < 90, 48, kept_days <= 400, 144, 720)), toYYYYMM(created_at)))
ORDER BY (tenant_id, ts, sequence_id)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1,
    -- Otherwise a quiet table keeps replaced parts for five more minutes.
    cleanup_delay_period = 10, max_cleanup_delay_period = 20,
    -- More parts in each merge, so that a row is merged fewer times. No insert is as large as a wide part.
    merge_selector_base = 12, min_bytes_for_wide_part = 67108864,
    -- No query is planned from column statistics, and each insert would compute them.
    auto_statistics_types = '',
    -- A page's rows are scattered, so each should cost few files and small blocks.
    string_serialization_version = 'single_stream', min_compress_block_size = 4096,
    text_index_posting_list_codec = 'bitpacking';

-- The last hour of created_at in which a tenant's records name a pseudonym. It tells retention which vault entries can go.
CREATE TABLE IF NOT EXISTS mentions (
    tenant_id LowCardinality(String),
    digits FixedString(12) CODEC(NONE),
    hour UInt32 CODEC(ZSTD(1))
) ENGINE = ReplacingMergeTree(hour)
ORDER BY (tenant_id, digits)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, auto_statistics_types = '';

-- The last record of each tenant that has expired. The view hides what retention has yet to remove.
CREATE TABLE IF NOT EXISTS boundaries (
    tenant_id LowCardinality(String),
    through UInt64
) ENGINE = ReplacingMergeTree(through)
ORDER BY tenant_id
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, auto_statistics_types = '';

-- The stable view for dashboards and notebooks. Later releases only add columns.
CREATE OR REPLACE VIEW audit_events DEFINER = CURRENT_USER SQL SECURITY DEFINER AS
WITH (SELECT (groupArray(tenant), groupArray(last)) FROM
    (SELECT CAST(tenant_id, 'String') AS tenant, max(through) AS last FROM boundaries GROUP BY tenant UNION ALL SELECT '', toUInt64(0))) AS expired
SELECT id, ts, tenant_id, app_id, CAST(created_by, 'String') AS created_by, action, category, operation, outcome, reason, severity, message,
    actor_type, actor_id, actor_email, actor_name, impersonated_user_id, resource_type, resource_id, resource_name,
    ip, CAST(user_agent, 'String') AS user_agent, request_id, service, source, source_type, team, idempotency_key,
    policy_decision_ids, before, after, changes, metadata, created_at, sequence_id, schema_version, key_epoch,
    lower(hex(previous_hash)) AS previous_hash, lower(hex(record_hash)) AS record_hash
FROM events
WHERE sequence_id > transform(tenant_id, expired.1, expired.2, toUInt64(0));
