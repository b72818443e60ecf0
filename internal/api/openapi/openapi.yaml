# openapi.go explains the short forms, and adds the schemas Event and NewEvent.
openapi: 3.1.0
info:
  title: Annal
  version: "1"
  description: A self-hosted audit log. An unknown query parameter is a 400.
  license: {name: Apache-2.0, identifier: Apache-2.0}
security: [{bearer: []}]

paths:
  /:
    get: {summary: The viewer, security: [], responses: {"200": {description: The page, content: {text/html: {}}}}}
  /viewer/{file}:
    get: {summary: A file of the viewer; the names can change, security: [], responses: {"200": {description: The file, content: {text/css: {}, text/javascript: {}, image/svg+xml: {}}}}}
  /healthz:
    get: {summary: The process is alive, security: [], responses: {"200": Status}}
  /readyz:
    get: {summary: NATS and ClickHouse answer, security: [], responses: {"200": Status}}
  /metrics:
    get: {summary: Prometheus metrics, security: [], responses: {"200": {$ref: "#/components/responses/Text"}}}
  /openapi.json:
    get: {summary: This document, security: [], responses: {"200": Object}}
  /v1/verifier-key:
    get: {summary: The public key that checks checkpoints, security: [], responses: {"200": {$ref: "#/components/responses/Text"}}}

  /v1/tenants:
    post: {summary: Create a tenant (operator), requestBody: NewTenant, responses: {"201": Tenant}}
    get: {summary: List the tenants (operator), responses: {"200": Tenants}}
  /v1/keys:
    post: {summary: Create a producer key (operator), requestBody: NewKey, responses: {"201": KeyWithSecret}}
    get: {summary: List the producer keys (operator), responses: {"200": Keys}}
  /v1/keys/{id}:
    delete: {summary: Revoke a producer key (operator), responses: {"204": {description: Revoked}}}
  /v1/keys/{id}/rotate:
    post: {summary: Rotate a producer key (operator), requestBody: Rotation, responses: {"200": KeyWithSecret}}
  /v1/rejects:
    get: {summary: NATS messages whose subject named no valid tenant (operator), x-params: [limit, cursor], responses: {"200": Rejects}}
  /v1/retention/run:
    post: {summary: Run retention now (operator), x-params: [dry_run, tenant], responses: {"200": Expiries}}

  /v1/tenants/{tenant}/me:
    get: {summary: What the credential may do (events.read), responses: {"200": Caller}}
  /v1/tenants/{tenant}/keys:
    post: {summary: Create a key (settings.manage), requestBody: NewKey, responses: {"201": KeyWithSecret}}
    get: {summary: List the keys (settings.manage), responses: {"200": Keys}}
  /v1/tenants/{tenant}/keys/{id}:
    delete: {summary: Revoke a key (settings.manage), responses: {"204": {description: Revoked}}}
  /v1/tenants/{tenant}/keys/{id}/rotate:
    post: {summary: Give a key a new secret (settings.manage), requestBody: Rotation, responses: {"200": KeyWithSecret}}
  /v1/tenants/{tenant}/settings:
    get: {summary: The tenant's settings (settings.manage), responses: {"200": Settings}}
    patch: {summary: Change the settings that are given (settings.manage), requestBody: Settings, responses: {"200": Settings}}
  /v1/tenants/{tenant}/viewer-tokens:
    post: {summary: Make a short-lived token that is locked to a filter (events.read), requestBody: NewViewerToken, responses: {"201": ViewerToken}}

  /v1/tenants/{tenant}/events:
    post:
      summary: Store events (events.write)
      description: >-
        One object, an array or JSON lines, in any input format, or a table; gzip or zstd. 202 means durable, and 201 readable too.
        One bad event stores nothing, unless partial is true. The parameter timeout is accepted for Kubernetes, and ignored.
      x-params: [format, tz, date_order, timeout]
      parameters:
        - {name: wait, in: query, schema: {type: boolean}, description: Answer once the events are readable}
        - {name: partial, in: query, schema: {type: boolean}, description: Store the good events of a request that has bad ones}
        - {name: Idempotency-Key, in: header, schema: {type: string}, description: Keys each event by its position}
      requestBody:
        required: true
        content:
          application/json: {schema: {anyOf: [{$ref: "#/components/schemas/NewEvent"}, {type: array, items: {$ref: "#/components/schemas/NewEvent"}}]}}
          application/x-ndjson: {}
          text/csv: {}
      responses: {"202": Accepted, "201": Accepted}
    get: {summary: List events (events.read), x-filters: true, x-params: [order, limit, cursor], responses: {"200": Page}}
  /v1/tenants/{tenant}/events/{id}:
    get: {summary: One event (events.read), responses: {"200": Event}}
  /v1/tenants/{tenant}/actions:
    get: {summary: The distinct actions (events.read), responses: {"200": Actions}}
  /v1/tenants/{tenant}/stats:
    get:
      summary: Count events (events.read)
      x-filters: true
      parameters:
        - {name: group_by, in: query, schema: {type: string}, description: "Up to five fields or paths, comma-separated"}
        - {name: interval, in: query, schema: {type: string, enum: [minute, hour, day, week, month]}}
        - {name: distinct, in: query, schema: {type: string}, description: "Also count the different values of a field, or `actors`"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000}, description: "Groups: 100, or 10 with interval"}
      responses: {"200": Stats}
  /v1/tenants/{tenant}/feed:
    get:
      summary: Follow events in sequence order (events.read)
      x-params: [q, tz, limit]
      parameters:
        - {name: after, in: query, schema: {type: string}, description: "A sequence, or `latest`"}
        - {name: wait, in: query, schema: {type: string}, description: "Seconds to wait for events, at most 60"}
      responses: {"200": Feed}
  /v1/tenants/{tenant}/export:
    get: {summary: Stream a file (events.read), x-filters: true, x-params: &export [format, order, from_sequence, to_sequence], responses: {"200": {$ref: "#/components/responses/File"}}}
  /v1/tenants/{tenant}/exports:
    post: {summary: "Queue an export; the parameters can also be a JSON body (events.read)", x-filters: true, x-params: *export, responses: {"202": Job}}
  /v1/tenants/{tenant}/exports/{id}:
    get: {summary: An export's progress (events.read), responses: {"200": Job}}
  /v1/tenants/{tenant}/exports/{id}/download:
    get: {summary: A finished export's file (events.read), responses: {"200": {$ref: "#/components/responses/File"}}}
  /v1/tenants/{tenant}/rejects:
    get: {summary: NATS messages that could not be accepted (events.read), x-params: [limit, cursor], responses: {"200": Rejects}}

  /v1/tenants/{tenant}/records:
    get: {summary: "Sealed records, byte for byte (events.read)", x-params: [from_sequence, to_sequence], responses: {"200": {$ref: "#/components/responses/File"}}}
  /v1/tenants/{tenant}/verify:
    post:
      summary: Verify the whole log (events.read)
      parameters:
        - {name: progress, in: query, schema: {type: boolean}, description: "Send JSON lines of done and total, and then the report"}
        - {name: repair, in: query, schema: {type: boolean}, description: "Rebuild what is derived from the records, and verify again (settings.manage)"}
        - {name: write_off, in: query, schema: {type: boolean}, description: "With repair, give up the vault entries that are lost or forged (operator)"}
      responses:
        "200": {description: The report, content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}, application/x-ndjson: {}}}
  /v1/tenants/{tenant}/checkpoint:
    get: {summary: A signed checkpoint (events.read), responses: {"200": {$ref: "#/components/responses/Text"}}}
  /v1/tenants/{tenant}/events/{id}/proof:
    get: {summary: An inclusion proof (events.read), responses: {"200": Inclusion}}
  /v1/tenants/{tenant}/consistency:
    get:
      summary: A consistency proof between two sizes (events.read)
      parameters:
        - {name: from, in: query, required: true, schema: {type: integer}}
        - {name: to, in: query, schema: {type: integer}}
      responses: {"200": Consistency}

  /v1/tenants/{tenant}/retention:
    get: {summary: Retention and its last run (settings.manage), responses: {"200": Retention}}
    put: {summary: Change retention (settings.manage), requestBody: Retention, responses: {"200": Retention}}
  /v1/tenants/{tenant}/holds:
    post: {summary: Place a legal hold (settings.manage), requestBody: Hold, responses: {"201": Hold}}
    get: {summary: List the legal holds (settings.manage), responses: {"200": Holds}}
  /v1/tenants/{tenant}/holds/{id}:
    delete: {summary: Release a hold (settings.manage), responses: {"204": {description: Released}}}
  /v1/tenants/{tenant}/erasures:
    post: {summary: Erase a person's addresses and names (settings.manage), requestBody: Erasure, responses: {"200": Erased}}

  /v1/tenants/{tenant}/events/{id}/expunge:
    post: {summary: Replace a record by its digest and a corrected copy (operator), requestBody: Correction, responses: {"200": Corrected}}
  /v1/tenants/{tenant}/expunge:
    post: {summary: The same for a page of the records that match a search (operator), requestBody: Corrections, responses: {"200": CorrectedPage}}

  /v1/tenants/{tenant}/destinations:
    post: {summary: Add a destination (settings.manage), requestBody: DestinationSettings, responses: {"201": Destination}}
    get: {summary: List the destinations with their status (settings.manage), responses: {"200": Destinations}}
  /v1/tenants/{tenant}/destinations/{id}:
    get: {summary: A destination's status (settings.manage), responses: {"200": Destination}}
    patch: {summary: "Change, pause or resume a destination (settings.manage)", requestBody: DestinationSettings, responses: {"200": Destination}}
    delete: {summary: Remove a destination (settings.manage), responses: {"204": {description: Removed}}}
  /v1/tenants/{tenant}/destinations/{id}/test:
    post: {summary: Send one test event (settings.manage), responses: {"200": TestResult}}
  /v1/tenants/{tenant}/destinations/{id}/replay:
    post: {summary: Send again from a sequence or a time (settings.manage), requestBody: Replay, responses: {"200": Destination}}

  /orgs/{tenant}/api/v1/admin/audit-logs:
    get:
      summary: "lumoauth: list (settings.manage)"
      x-params: [page, limit, search, userId, actorId, targetId, resourceType, targetType, action, severity, result, startDate, from, endDate, to, ipAddress]
      responses: {"200": LumoauthList}
  /orgs/{tenant}/api/v1/admin/audit-logs/{id}:
    get: {summary: "lumoauth: one entry (settings.manage)", responses: {"200": LumoauthOne}}
  /orgs/{tenant}/api/v1/admin/audit-logs/stats:
    get:
      summary: "lumoauth: counts by action or user (settings.manage)"
      x-params: [groupBy, search, userId, actorId, targetId, resourceType, targetType, action, severity, result, startDate, from, endDate, to, ipAddress]
      responses: {"200": LumoauthReply}
  /orgs/{tenant}/api/v1/admin/audit-logs/actions:
    get: {summary: "lumoauth: the distinct actions (settings.manage)", responses: {"200": LumoauthReply}}
  /orgs/{tenant}/api/v1/admin/audit-logs/export:
    get:
      summary: "lumoauth: a file, or above 10,000 entries a job (settings.manage)"
      x-params: [format, search, userId, actorId, targetId, resourceType, targetType, action, severity, result, startDate, from, endDate, to, ipAddress]
      responses: {"200": {$ref: "#/components/responses/File"}, "202": LumoauthReply}
  /orgs/{tenant}/api/v1/admin/audit-logs/retention:
    get: {summary: "lumoauth: retention (settings.manage)", responses: {"200": LumoauthReply}}
    put: {summary: "lumoauth: change retention (settings.manage)", requestBody: LumoauthRetention, responses: {"200": LumoauthReply}}
  /v2/workspace/{tenant}/audit-logs:
    get:
      summary: "lucaro: list (events.read)"
      x-params: [limit, cursor, start_date, end_date, date_range, action, actor_email, actor_id, resource_type, resource_id]
      responses: {"200": LucaroList}
  /v2/workspace/{tenant}/audit-logs/export:
    get:
      summary: "lucaro: export (events.read)"
      x-params: &lucaroExport [format, start_date, end_date, date_range, action, actor_email, actor_id, resource_type, resource_id]
      responses: {"200": {$ref: "#/components/responses/File"}}
    post: {summary: "lucaro: export, with the parameters as a JSON body (events.read)", x-params: *lucaroExport, responses: {"200": {$ref: "#/components/responses/File"}}}
  /api/v1/audits:
    post: {summary: "collector: create (events.write)", x-errors: CollectorError, requestBody: Object, responses: {"201": CollectorOne, "202": CollectorOne}}
    get:
      summary: "collector: list (events.read)"
      x-errors: CollectorError
      x-params: [service_name, log_type, log_source_type, pg_offset, pg_count, date_range_min, date_range_max]
      responses: {"200": CollectorList}
  /api/v1/audits/{id}:
    get: {summary: "collector: one entry (events.read)", x-errors: CollectorError, responses: {"200": CollectorOne}}
  /api/v1/audit-events:
    get: {summary: "edm: list (events.read)", x-filters: true, x-params: [order, limit, cursor], responses: {"200": EDMList}}
    post: {summary: "edm: log (events.write)", requestBody: NewEvent, responses: {"201": EDMEvent, "202": Object}}
  /api/v1/audit-events/{id}:
    get: {summary: "edm: one event (events.read)", responses: {"200": EDMEvent}}
  /api/v1/dashboard/api-keys/events:
    get: {summary: "lumi: the trail of a team's API keys (events.read)", x-params: [team, keyId, limit], responses: {"200": LumiKeyEvents}}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "The operator key, an API key, a JWT or a viewer token. The scheme ApiKey works too."}
  parameters:
    q: {name: q, in: query, schema: {type: string, maxLength: 8192}, description: A search}
    from: {name: from, in: query, schema: {type: string}, description: The first time or date}
    to: {name: to, in: query, schema: {type: string}, description: The last time or date; a date covers its whole day}
    tz: {name: tz, in: query, schema: {type: string}, description: "The zone of dates and of times without one, such as Europe/Oslo"}
    order: {name: order, in: query, schema: {type: string, enum: [desc, asc]}, description: By ts}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1}}
    cursor: {name: cursor, in: query, schema: {type: string}, description: The next_cursor of the page before}
    from_sequence: {name: from_sequence, in: query, schema: {type: integer}}
    to_sequence: {name: to_sequence, in: query, schema: {type: integer}}
    dry_run: {name: dry_run, in: query, schema: {type: boolean}}
  responses:
    Problem: {description: An error, content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
    CollectorError: {description: An error, content: {application/json: {schema: {$ref: "#/components/schemas/CollectorOne"}}}}
    Text: {description: Plain text, content: {text/plain: {}}}
    File: {description: A file, content: {text/csv: {}, application/json: {}, application/x-ndjson: {}, application/vnd.apache.parquet: {}}}
  schemas:
    Object: {type: object}
    Status:
      type: object
      required: [status]
      properties:
        status: &text {type: string}
        done: {type: integer, description: "While the status is migrating, the rows that have been copied"}
        rows: {type: integer, description: "While the status is migrating, all that there are to copy"}
        stalled:
          type: array
          description: The stages of this process that have work and make no progress
          items:
            type: object
            required: [stage, partition, seconds]
            properties: {stage: *text, partition: {type: integer}, seconds: {type: integer}}
    Problem:
      type: object
      required: [type, title, status, detail]
      properties:
        type: *text
        title: *text
        status: &count {type: integer}
        replaced_by: {type: string, description: The id of an expunged event's copy}
        detail: *text
        position: {type: integer, description: "Where in q the mistake is, in characters from 1"}
        errors: &errors {type: array, items: {type: object, required: [index, detail], properties: {index: *count, detail: *text}}}
    Accepted:
      type: object
      required: [accepted, ids]
      properties: {accepted: *count, ids: &texts {type: array, items: *text}, duplicates: *count, errors: *errors}
    Page:
      type: object
      required: [events, next_cursor]
      properties: {events: &events {type: array, items: {$ref: "#/components/schemas/Event"}}, next_cursor: &optional {type: [string, "null"]}}
    Feed:
      type: object
      required: [events, next_after]
      properties: {events: *events, next_after: *count, expired: {type: integer, description: Records that retention removed before they were read}}
    Actions: {type: object, required: [actions], properties: {actions: *texts, truncated: &flag {type: boolean}}}
    Stats:
      type: object
      required: [total, groups]
      properties:
        total: *count
        distinct: *count
        groups: {type: array, items: {type: object, required: [key, count], properties: {key: {type: object, additionalProperties: *text}, count: *count, distinct: *count}}}
    Job:
      type: object
      required: [id, status, format, rows, total, created_at, expires_at, url, download_url]
      properties:
        {id: *text, status: {enum: [queued, running, done, failed, withdrawn]}, format: *text, rows: *count, total: *count, error: *text,
         created_at: &time {type: string, format: date-time}, expires_at: *time, url: *text, download_url: *text}
    Rejects:
      type: object
      required: [rejects, next_cursor]
      properties:
        rejects: {type: array, items: {type: object, required: [id, received_at, reason, payload], properties: {id: *text, received_at: *time, reason: *text, payload: *text}}}
        next_cursor: *optional
    Report:
      type: object
      required: [ok, records, problems, checkpoint]
      properties:
        {ok: *flag, records: *count, unlisted_problems: *count, expired_through: *count, checkpoint: *text, expunged: *count,
         expunged_records: {type: array, items: {type: object, required: [sequence_id, id, replaced_by], properties: {sequence_id: *count, id: *text, replaced_by: *text}}},
         problems: {type: array, items: {type: object, required: [sequence_id, detail], properties: {sequence_id: *count, detail: *text, repairable: *flag}}},
         unchecked: {type: array, items: *text}, repaired: {type: array, items: *text}, written_off: *count}
    Inclusion:
      type: object
      required: [sequence_id, leaf_index, tree_size, record, hashes, checkpoint]
      properties: {sequence_id: *count, leaf_index: *count, tree_size: *count, record: *text, checkpoint: *text, hashes: &hashes {type: array, items: *text, description: "Base64, from the leaf up"}}
    Consistency: {type: object, required: [from, to, hashes], properties: {from: *count, to: *count, hashes: *hashes}}
    NewTenant:
      type: object
      required: [id]
      properties:
        id: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"}
        plan: &plan {enum: [free, starter, business, enterprise]}
        privacy: &privacy {enum: [standard, strict]}
    Tenant: {type: object, required: [id, plan, privacy, created_at], properties: {id: *text, plan: *plan, privacy: *privacy, created_at: *time}}
    Tenants: {type: object, required: [tenants], properties: {tenants: {type: array, items: {$ref: "#/components/schemas/Tenant"}}}}
    Settings:
      type: object
      properties:
        plan: *plan
        privacy: *privacy
        ip: {enum: [keep, truncate, pseudonymize]}
        redact_keys: *texts
        redact_patterns: *texts
        rules: {type: array, items: {type: object, required: [action], properties: {action: *text, outcome: *text, severity: *text, category: *text}}}
    NewKey:
      type: object
      required: [name]
      properties:
        name: *text
        type: &keyType {enum: [sk, pk, producer]}
        scopes: &scopes {type: array, items: {enum: [events.write, events.read, identities.read, settings.manage]}}
        app_id: *text
        team: *text
    Key:
      type: object
      required: [id, name, type, scopes, prefix, created_at]
      properties: {id: *text, tenant_id: *text, name: *text, type: *keyType, scopes: *scopes, app_id: *text, team: *text, prefix: *text, created_at: *time, revoked_at: *time, grace_until: *time}
    KeyWithSecret: {allOf: [{$ref: "#/components/schemas/Key"}, {type: object, required: [secret], properties: {secret: *text}}]}
    Keys: {type: object, required: [keys], properties: {keys: {type: array, items: {$ref: "#/components/schemas/Key"}}}}
    Rotation: {type: object, properties: {grace_seconds: {type: integer, default: 86400, description: How long the old secret keeps working}}}
    Caller: {type: object, required: [tenant_id, scopes], properties: {tenant_id: *text, scopes: *scopes, app_id: *text, q: *text}}
    NewViewerToken: {type: object, properties: {q: *text, ttl_seconds: {type: integer, default: 900, maximum: 86400}, scopes: *scopes}}
    ViewerToken: {type: object, required: [token, url, expires_at], properties: {token: *text, url: *text, expires_at: *time}}
    Retention:
      type: object
      properties:
        retention_days: {type: integer, description: 0 keeps events for ever}
        auto_delete: *flag
        grace_until: {type: string, format: date-time, readOnly: true, description: Until when a shortening deletes nothing}
        last_run: {type: [object, "null"], readOnly: true, properties: &run {at: *time, removed: *count, through_sequence: *count, result: *text}}
    Expiries: {type: object, required: [expiries], properties: {expiries: {type: array, items: {type: object, required: [tenant_id, removed, result], properties: {<<: *run, tenant_id: *text}}}}}
    Hold:
      type: object
      required: [reason]
      properties: {id: {type: string, readOnly: true}, reason: *text, from: *text, created_at: {type: string, format: date-time, readOnly: true}}
    Holds: {type: object, required: [holds], properties: {holds: {type: array, items: {$ref: "#/components/schemas/Hold"}}}}
    Erasure: {type: object, properties: {email: *text, actor_id: *text}}
    Erased: {type: object, required: [erased], properties: {erased: {type: integer, description: The addresses and names that were removed}, detail: *text,
      similar: {type: integer, description: "The entries that were left although they have the address's text, such as jo.ann@ for ann@"}}}
    Correction:
      type: object
      required: [remove]
      properties: {reason: *text, remove: {type: array, items: *text}, dry_run: *flag}
    Corrections:
      type: object
      required: [q, remove]
      properties: {q: *text, after: {type: integer, description: The next_after of the page before}, reason: *text, remove: {type: array, items: *text}, dry_run: *flag}
    Corrected: &corrected
      type: object
      required: [id]
      properties: {id: *text, replaced_by: *text, copy: {type: object, description: Only in a dry run}, detail: {type: string, description: Why it was refused},
        unmatched: &unmatched {type: array, items: *count, description: "The texts of remove that no record had, from 1"}}
    CorrectedPage:
      type: object
      required: [expunged, refused, unchanged, next_after]
      properties: {expunged: {type: array, items: *corrected}, refused: {type: array, items: *corrected}, unchanged: *count, unmatched: *unmatched, next_after: {type: [integer, "null"]}}
    DestinationSettings:
      type: object
      properties:
        type: {enum: &destinationTypes [splunk, datadog, webhook, s3], description: Only at creation}
        from_sequence: {type: integer, description: "Only at creation. Without it, delivery starts with the next event"}
        name: *text
        url: *text
        token: {type: string, writeOnly: true, description: "For S3, ACCESS_KEY_ID:SECRET_ACCESS_KEY"}
        q: *text
        reveal_identities: *flag
        index: {type: string, description: For Splunk}
        region: {type: string, description: For S3}
        paused: *flag
        rotate_secret: {type: boolean, description: For a webhook}
    Destination:
      type: object
      required: [id, type, url, status, paused, cursor, lag, delivered, expired, set_aside_count, set_aside]
      properties:
        {id: *text, name: *text, type: {enum: *destinationTypes}, url: *text, index: *text, region: *text, q: *text, app_id: *text, reveal_identities: *flag,
         created_at: *time, secret: {type: string, description: "A webhook's signing secret, once"}, status: {enum: [active, retrying, paused]}, paused: *flag,
         pause_reason: *text, cursor: *count, lag: *count, delivered: *count, expired: *count, last_success: *time, last_error: *text, last_error_at: *time,
         set_aside_count: *count, set_aside: {type: array, items: {type: object, properties: {id: *text, sequence_id: *count, reason: *text}}}}
    Destinations: {type: object, required: [destinations], properties: {destinations: {type: array, items: {$ref: "#/components/schemas/Destination"}}}}
    Replay: {type: object, properties: {from_sequence: *count, from: *text}}
    TestResult: {type: object, required: [ok], properties: {ok: *flag, error: *text}}

    LumoauthEntry:
      type: object
      required: [id, orgId, eventType, action, severity, result, metadata, createdAt]
      properties:
        {id: *text, orgId: *text, eventType: *text, action: *text, severity: {enum: [info, warning, error]}, actorId: *optional, actorType: *optional,
         actorEmail: *optional, targetId: *optional, targetType: *optional, ipAddress: *optional, userAgent: *optional,
         result: {enum: [success, failure]}, metadata: &object {type: object}, createdAt: *time}
    LumoauthList:
      type: object
      required: [data]
      properties:
        data:
          type: object
          required: [data, meta]
          properties:
            data: {type: array, items: {$ref: "#/components/schemas/LumoauthEntry"}}
            meta: {type: object, required: [total, page, limit, totalPages], properties: {total: *count, page: *count, limit: *count, totalPages: *count}}
    LumoauthOne: {type: object, required: [data], properties: {data: {type: object, required: [data], properties: {data: {$ref: "#/components/schemas/LumoauthEntry"}}}}}
    LumoauthReply: {type: object, required: [data], properties: {data: {type: object, required: [data], properties: {data: {}, meta: *object}}}}
    LumoauthRetention: {type: object, properties: {retentionDays: *count, autoDelete: *flag}}
    LucaroList:
      type: object
      required: [data, next_cursor]
      properties:
        next_cursor: *optional
        data:
          type: array
          items:
            type: object
            required: [id, timestamp, actor, action, resource, changes, context]
            properties:
              {id: *text, timestamp: *time, action: *text, changes: *object, context: *object,
               actor: {type: object, properties: {id: *optional, email: *optional, name: *text, type: {enum: [user, api_key, system]}}},
               resource: {type: object, properties: {type: *optional, id: *optional, name: *optional}}}
    CollectorEntry:
      type: [object, "null"]
      required: [id]
      properties:
        id: {type: string, pattern: "^aud_"}
        serviceName: *text
        logType: {enum: [AUTHORIZATION_DECISION, POLICY_CHANGE, TENANT_MEMBERSHIP, ROLE_ASSIGNMENT]}
        sourceType: {enum: [API_GATEWAY, POLICY_ENGINE, ADMIN_CONSOLE]}
        createTime: *time
        logEntity: {type: object, required: [message, details], properties: {message: *text, details: *object}}
    CollectorOne: {type: object, required: [success, error, audit], properties: {success: *flag, error: *optional, audit: {$ref: "#/components/schemas/CollectorEntry"}}}
    CollectorList:
      type: object
      required: [success, error, metaData, results]
      properties:
        success: *flag
        error: *optional
        results: {type: array, items: {$ref: "#/components/schemas/CollectorEntry"}}
        metaData:
          type: object
          required: [total, pagination, timeRange]
          properties:
            total: *count
            pagination: {type: object, properties: {offset: *count, count: *count}}
            timeRange: {type: object, properties: {startDate: *optional, endDate: *optional}}
    EDMEvent:
      type: object
      description: An Event with the further fields of this API. Its fields are null where an event lacks them.
      required: [id, tenant_id, ts, action, outcome, created_at, updated_at, created_by, updated_by, source, source_type, is_deleted, deleted_at, deleted_by,
        schema_version, sequence_id, previous_hash, record_hash, worm_ref]
      additionalProperties: true
      properties: {updated_at: *time, updated_by: *optional, is_deleted: {const: false}, source_type: {enum: [frontend, backend, server, system, api]}}
    EDMList: {type: object, required: [data, next_cursor], properties: {data: {type: array, items: {$ref: "#/components/schemas/EDMEvent"}}, next_cursor: *optional}}
    LumiKeyEvents:
      type: object
      required: [events, nextBefore]
      properties:
        nextBefore: *optional
        events:
          type: array
          items:
            type: object
            required: [id, keyId, keyPrefix, keyType, eventType, actor, createdAt]
            properties:
              {id: *text, keyId: *optional, keyPrefix: *optional, keyType: {enum: [pk, sk]}, eventType: *text, createdAt: *time,
               actor: {type: object, properties: {type: {enum: [oidc_user, api_key, anonymous, system]}, userRef: *optional, keyId: *optional}}}
