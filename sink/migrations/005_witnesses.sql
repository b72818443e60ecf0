-- The latest signed value of each tenant, and of each key that has been rotated or revoked.
-- Annal reads its control data from NATS, and these only to undo what somebody else does to it there.
CREATE TABLE IF NOT EXISTS control_copies (
    bucket LowCardinality(String),
    tenant_id String,
    generation UInt64,
    data String CODEC(ZSTD(1))
) ENGINE = ReplacingMergeTree(generation)
ORDER BY (bucket, tenant_id)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, auto_statistics_types = '';

-- What accounts for each vault entry that Annal has removed: a keyed hash of its pseudonym, and nothing of the person.
CREATE TABLE IF NOT EXISTS tombstones (
    tenant_id LowCardinality(String),
    mark UInt64 CODEC(NONE),
    -- It excuses the records that were sealed from this time on. For an erasure that is all of them.
    since Int64 CODEC(ZSTD(1)),
    -- Says that the pseudonym has no tag, as in format 1.
    untagged Bool,
    mac String CODEC(ZSTD(1))
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, mark, since)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, auto_statistics_types = '';
