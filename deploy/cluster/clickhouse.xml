<!-- One shard with three replicas. Each server also runs one node of the Keeper. -->
<clickhouse>
  <remote_servers>
    <audit>
      <shard>
        <internal_replication>true</internal_replication>
        <replica><host>clickhouse</host><port>9000</port><user>annal</user><password from_env="CLICKHOUSE_PASSWORD"/></replica>
        <replica><host>clickhouse2</host><port>9000</port><user>annal</user><password from_env="CLICKHOUSE_PASSWORD"/></replica>
        <replica><host>clickhouse3</host><port>9000</port><user>annal</user><password from_env="CLICKHOUSE_PASSWORD"/></replica>
      </shard>
    </audit>
  </remote_servers>
  <zookeeper>
    <!-- Another replica takes the lead only once the session of the one that failed has ended. -->
    <session_timeout_ms>10000</session_timeout_ms>
    <node><host>clickhouse</host><port>9181</port></node>
    <node><host>clickhouse2</host><port>9181</port></node>
    <node><host>clickhouse3</host><port>9181</port></node>
  </zookeeper>
  <keeper_server>
    <tcp_port>9181</tcp_port>
    <server_id from_env="KEEPER_ID"/>
    <log_storage_path>/var/lib/clickhouse/coordination/log</log_storage_path>
    <snapshot_storage_path>/var/lib/clickhouse/coordination/snapshots</snapshot_storage_path>
    <raft_configuration>
      <server><id>1</id><hostname>clickhouse</hostname><port>9234</port></server>
      <server><id>2</id><hostname>clickhouse2</hostname><port>9234</port></server>
      <server><id>3</id><hostname>clickhouse3</hostname><port>9234</port></server>
    </raft_configuration>
  </keeper_server>
</clickhouse>
