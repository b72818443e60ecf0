<!-- ClickHouse for Annal. It goes in config.d. -->
<clickhouse>
  <timezone>UTC</timezone>
  <!-- These logs quote queries, and a search can name a person whom an erasure must remove. -->
  <logger><level>fatal</level><errorlog_level>fatal</errorlog_level></logger>
  <query_log remove="1"/>
  <query_thread_log remove="1"/>
  <query_views_log remove="1"/>
  <text_log remove="1"/>
  <trace_log remove="1"/>
  <part_log remove="1"/>
  <error_log remove="1"/>
  <processors_profile_log remove="1"/>
  <opentelemetry_span_log remove="1"/>
  <merge_tree>
    <!-- The seconds for which expired rows stay on disk. -->
    <old_parts_lifetime>60</old_parts_lifetime>
  </merge_tree>
</clickhouse>
