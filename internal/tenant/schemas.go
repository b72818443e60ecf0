package tenant

// SchemaBucket has the schemas of each tenant's actions under its id, and those for all tenants under the installation's own.
const SchemaBucket = "SCHEMAS"
