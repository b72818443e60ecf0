-- When each key was last used. NATS would pay an fsync for each key.
CREATE TABLE IF NOT EXISTS key_uses (
    tenant_id LowCardinality(String),
    key_id String CODEC(ZSTD(1)),
    used_at DateTime('UTC')
) ENGINE = ReplacingMergeTree(used_at)
ORDER BY (tenant_id, key_id)
SETTINGS index_granularity = 1024, auto_statistics_types = '';
