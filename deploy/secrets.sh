#!/bin/sh
# Prints new secrets for docker-compose.yml. Keep them: without the master key and
# the store key, the data cannot be read.
set -eu
for name in ANNAL_MASTER_KEY ANNAL_OPERATOR_KEY CLICKHOUSE_PASSWORD NATS_STORE_KEY NATS_ANNAL_PASSWORD NATS_PRODUCER_PASSWORD NATS_DEFAULT_TENANT_PASSWORD; do
  echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done
