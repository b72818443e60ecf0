-- A vault of millions. Its look-ups are of single rows, so granules and compressed blocks are small. An
-- erasure rewrites the part that has the entry, so parts stay small too, and it waits for no
-- other table's mutation.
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
    -- The start of lookup. Reading all of these is quicker than finding thousands of rows by the primary key.
    lookup_start UInt32 DEFAULT reinterpretAsUInt32(unhex(substring(lookup, 1, 8))) CODEC(NONE),
    -- A bloom filter would be read for every granule. This index is read only where a pseudonym is.
    INDEX by_pseudonym pseudonym TYPE text(tokenizer = 'array', dictionary_block_size = 32),
    -- Finds the entries that have an address inside them.
    INDEX by_address extractAll(concat(lower(value), ' ', replaceRegexpAll(replaceRegexpAll(lower(value), '_([^_@]+)#ext#', '@\\1 '), '^u00..|^x..|^[0-9]{1,3}m|%..', ' ')), '[a-z0-9]*@[a-z0-9]*') TYPE text(tokenizer = 'array', dictionary_block_size = 32),
    -- It is on an expression, so that no LIKE on the column is answered by a scan of all tenants' words.
    INDEX by_word lower(folded) TYPE text(tokenizer = 'splitByNonAlpha')
) ENGINE = MergeTree
ORDER BY (tenant_id, lookup)
SETTINGS index_granularity = 128, fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1,
    -- These bound how long an erased entry stays on disk.
    old_parts_lifetime = 10, cleanup_delay_period = 10, max_cleanup_delay_period = 20,
    max_compress_block_size = 16384, min_compress_block_size = 1024,
    max_bytes_to_merge_at_max_space_in_pool = 200000000, parts_to_delay_insert = 10000, parts_to_throw_insert = 30000,
    -- New people come a few at a time. Otherwise the latest part would be merged again after every second insert.
    merge_selector_base = 12,
    number_of_free_entries_in_pool_to_execute_mutation = 0, auto_statistics_types = '';

-- ClickHouse cannot change the granules of a table that exists, so those stay at 1,024 rows.
ALTER TABLE vault MODIFY SETTING max_compress_block_size = 16384, min_compress_block_size = 1024,
    max_bytes_to_merge_at_max_space_in_pool = 200000000, parts_to_delay_insert = 10000, parts_to_throw_insert = 30000, merge_selector_base = 12,
    number_of_free_entries_in_pool_to_execute_mutation = 0, auto_statistics_types = '';

ALTER TABLE vault ADD COLUMN IF NOT EXISTS lookup_start UInt32 DEFAULT reinterpretAsUInt32(unhex(substring(lookup, 1, 8))) CODEC(NONE),
    ADD INDEX IF NOT EXISTS by_pseudonym pseudonym TYPE text(tokenizer = 'array', dictionary_block_size = 32),
    ADD INDEX IF NOT EXISTS by_address extractAll(concat(lower(value), ' ', replaceRegexpAll(replaceRegexpAll(lower(value), '_([^_@]+)#ext#', '@\\1 '), '^u00..|^x..|^[0-9]{1,3}m|%..', ' ')), '[a-z0-9]*@[a-z0-9]*') TYPE text(tokenizer = 'array', dictionary_block_size = 32),
    ADD INDEX IF NOT EXISTS by_word lower(folded) TYPE text(tokenizer = 'splitByNonAlpha');

-- The parts that exist get these in the background. Until then, queries are slower and give the same answers.
ALTER TABLE vault MATERIALIZE COLUMN lookup_start, MATERIALIZE INDEX by_pseudonym, MATERIALIZE INDEX by_address, MATERIALIZE INDEX by_word SETTINGS mutations_sync = 0;

ALTER TABLE vault DROP INDEX IF EXISTS pseudonyms SETTINGS alter_sync = 0;
