-- What stands in for the records that have been expunged. Readers believe only the signed note.
CREATE TABLE IF NOT EXISTS expunged (
    tenant_id LowCardinality(String),
    sequence_id UInt64,
    id String,
    note String CODEC(ZSTD(1)),
    noted_at DateTime DEFAULT now(),
    INDEX ids id TYPE bloom_filter(0.001) GRANULARITY 1
) ENGINE = ReplacingMergeTree
ORDER BY (tenant_id, sequence_id)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;
