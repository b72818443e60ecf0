package chserver

import (
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// serverXML replaces defaults that suit a one-off query: 90% of RAM, a 5 GB
// mark cache and two merge threads. The engine keeps no log, because its
// messages quote queries and rows.
const serverXML = `<clickhouse>
  <users_config>%s</users_config>
  <max_server_memory_usage>%d</max_server_memory_usage>
  <merges_mutations_memory_usage_soft_limit>%d</merges_mutations_memory_usage_soft_limit>
  <mark_cache_size>134217728</mark_cache_size>
  <index_mark_cache_size>67108864</index_mark_cache_size>
  <text_index_tokens_cache_size>67108864</text_index_tokens_cache_size>
  <text_index_header_cache_size>134217728</text_index_header_cache_size>
  <memory_worker_period_ms>250</memory_worker_period_ms>
  <uncompressed_cache_size>0</uncompressed_cache_size>
  <background_pool_size>%d</background_pool_size>
  <max_table_size_to_drop>0</max_table_size_to_drop>
  <max_partition_size_to_drop>0</max_partition_size_to_drop>
  <timezone>UTC</timezone>
  <merge_tree>
    <number_of_free_entries_in_pool_to_execute_mutation>2</number_of_free_entries_in_pool_to_execute_mutation>
    <number_of_free_entries_in_pool_to_lower_max_size_of_merge>2</number_of_free_entries_in_pool_to_lower_max_size_of_merge>
    <number_of_free_entries_in_pool_to_execute_optimize_entire_partition>2</number_of_free_entries_in_pool_to_execute_optimize_entire_partition>
    <old_parts_lifetime>10</old_parts_lifetime>
  </merge_tree>
  %s
</clickhouse>
`

// usersXML declares three users. The engine's own connection logs in as
// "default" with no password and takes that user's only session, so nobody
// else can. The reader sees the documented view and nothing more.
const usersXML = `<clickhouse>
  <profiles>
    <default/>
    <engine><max_sessions_for_user>1</max_sessions_for_user></engine>
    <reader>
      <readonly>2</readonly>
      <max_execution_time>300</max_execution_time>
      <max_memory_usage>%[4]d</max_memory_usage>
      <max_memory_usage_for_user>%[4]d</max_memory_usage_for_user>
      <constraints>
        <max_memory_usage_for_user><readonly/></max_memory_usage_for_user>
      </constraints>
    </reader>
  </profiles>
  <quotas><default/></quotas>
  <users>
    <default>
      <password/>
      <networks><ip>127.0.0.1</ip><ip>::1</ip></networks>
      <profile>engine</profile>
      <grants>
        <query>GRANT SYSTEM LISTEN ON *.*</query>
        <query>GRANT SELECT ON system.numbers</query>
      </grants>
    </default>
    <annal>
      <password_sha256_hex>%[1]x</password_sha256_hex>
      <networks><ip>127.0.0.1</ip><ip>::1</ip></networks>
      <profile>default</profile>
      <access_management>1</access_management>
    </annal>
    <annal_reader>
      <password_sha256_hex>%[2]x</password_sha256_hex>
      <networks><ip>127.0.0.1</ip><ip>::1</ip></networks>
      <profile>reader</profile>
      <grants><query>GRANT SELECT ON %[3]s.audit_events</query></grants>
    </annal_reader>
  </users>
</clickhouse>
`

// writeConfig writes the engine's files and returns its arguments.
func writeConfig(cfg Config) ([]string, error) {
	serverFile, usersFile := filepath.Join(cfg.Dir, "config.xml"), filepath.Join(cfg.Dir, "users.xml")
	var usersPath strings.Builder
	if err := xml.EscapeText(&usersPath, []byte(usersFile)); err != nil {
		return nil, err
	}
	server := fmt.Sprintf(serverXML, usersPath.String(), cfg.Memory, cfg.Memory/4, max(2, runtime.NumCPU()/2), cfg.Settings)
	users := fmt.Sprintf(usersXML, sha256.Sum256([]byte(cfg.Password)), sha256.Sum256([]byte(cfg.ReaderPassword)), Database, cfg.Memory/4)
	return []string{
		"--config-file=" + serverFile,
		"--path=" + filepath.Join(cfg.Dir, "data"),
		"--listen_host=127.0.0.1",
		"--interactive", "--disable_suggestion", "--progress=off", "--progress-table=off", "--enable-progress-table-toggle=0",
		fmt.Sprint("--tcp_port=", cfg.Port),
		fmt.Sprint("--http_port=", cfg.HTTPPort),
		"--query=SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP; SELECT sum(sleepEachRow(1)) FROM system.numbers SETTINGS max_block_size=1",
	}, errors.Join(os.WriteFile(serverFile, []byte(server), 0o600), os.WriteFile(usersFile, []byte(users), 0o600))
}
