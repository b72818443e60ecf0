# openapi.go explains the short forms, joins the files beside this one, and adds the schemas Event and NewEvent.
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
  /v1/verifier-keys:
    get: {summary: "The first and the current verifier key, and the notes that lead from one to the other", security: [], responses: {"200": VerifierKeys}}
  /v1/signing-key/rotate:
    post: {summary: Have the signing key vouch for a new one (operator), responses: {"200": VerifierKeys}}
  /v1/backup:
    post: {summary: Stream an encrypted backup of the installation (operator), responses: {"200": {description: The backup, content: {application/octet-stream: {}}}}}
  /v1/tenants/{tenant}:
    delete:
      summary: Delete a tenant, whose data goes after 72 hours (operator)
      parameters: [{name: now, in: query, schema: {type: boolean}, description: "Remove its data at once, for good"}]
      responses: {"202": Tenant}
  /v1/tenants/{tenant}/undelete:
    post: {summary: Take a deletion back (operator), responses: {"200": Tenant}}
  /v1/tenants:
    post: {summary: Create a tenant (operator), requestBody: NewTenant, responses: {"201": Tenant}}
    get:
      summary: List the tenants, with their volume and their problems (operator)
      x-params: [cursor]
      parameters:
        - {name: q, in: query, schema: {type: string, maxLength: 256}, description: "Parts of an id, in any letter case. A word with * has to fit the whole id"}
        - {name: problems, in: query, schema: {type: boolean}, description: Only the tenants that have some}
        - {name: order, in: query, schema: {type: string}, description: "`id`, or with the greatest first `events`, `last_event_at`, `created_at` or `problems`. `:asc` or `:desc` can follow"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000}, description: "Without it, all are listed"}
      responses: {"200": Tenants}
  /v1/events:
    get: {summary: List events across tenants (operator), x-filters: true, x-params: [order, limit, cursor], responses: {"200": Page}}
  /v1/stats:
    get:
      summary: Count events across tenants (operator)
      x-filters: true
      parameters:
        - {name: group_by, in: query, schema: {type: string}, description: "Up to five fields or paths, comma-separated, such as tenant_id"}
        - {name: interval, in: query, schema: {type: string, enum: [minute, hour, day, week, month]}}
        - {name: distinct, in: query, schema: {type: string}, description: "Also count the different values of a field, or `actors`"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000}, description: "Groups: 100, or 10 with interval"}
      responses: {"200": Stats}
  /v1/pipeline:
    get: {summary: How far the stages are behind (operator), responses: {"200": Pipeline}}
  /v1/sign-in:
    get: {summary: Where a browser signs in with the OIDC provider, security: [], responses: {"200": SignIn}}
    post: {summary: Redeem the provider's code or refresh token, security: [], requestBody: SignInGrant, responses: {"200": SignedIn}}
  /v1/me:
    get: {summary: "What the credential may do, and which tenant is its own (events.read)", responses: {"200": Caller}}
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
  /v1/tenants/{tenant}/events/{id}:
    get: {summary: One event (events.read), responses: {"200": Event}}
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
        status: *text
        done: {type: integer, description: "While the status is migrating, the rows that have been copied"}
        rows: {type: integer, description: "While the status is migrating, all that there are to copy"}
        down: {type: array, items: *text, description: "While the status is degraded, the servers of ClickHouse that do not answer"}
        stalled: &stalled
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
        status: *count
        replaced_by: {type: string, description: The id of an expunged event's copy}
        detail: *text
        position: {type: integer, description: "Where in q the mistake is, in characters from 1"}
        errors: {type: array, items: {type: object, required: [index, detail], properties: {index: *count, detail: *text}}}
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
    Tenant: {type: object, required: [id, plan, privacy, created_at], properties: &tenant {id: *text, plan: *plan, privacy: *privacy, created_at: *time, deleted_at: *time, remove_at: *time, removed_at: *time}}
    VerifierKeys: {type: object, required: [first, current, successions], properties: {first: *text, current: *text, successions: *texts}}
    Tenants:
      type: object
      required: [tenants, total, next_cursor]
      properties:
        tenants: {type: array, items: {$ref: "#/components/schemas/ListedTenant"}}
        total: {type: integer, description: "The tenants that match, on all pages"}
        next_cursor: *optional
        stale: {type: boolean, description: "A stage did not answer in time, so events and last_event_at may be behind"}
    ListedTenant:
      type: object
      required: [id, plan, privacy, created_at, events, last_event_at, retention_days, auto_delete, holds, problems, paused_destinations]
      properties:
        <<: *tenant
        events: {type: integer, description: "The records of its log that have not expired, Annal's own and expunged ones included"}
        last_event_at: {type: [string, "null"], format: date-time, description: When the last of them was sealed}
        retention_days: {type: integer, description: 0 keeps events for ever}
        auto_delete: *flag
        holds: *count
        problems: {type: array, items: {enum: [verification_failing, destinations_paused]}}
        verification_failing_since: *time
        paused_destinations: *count
    Pipeline:
      type: object
      required: [lag_seconds, raw_fill_ratio, sealed_fill_ratio, clickhouse_answers, own_log_verifies, down, stalled, partitions]
      properties:
        lag_seconds: {type: number, description: "How long the oldest message has waited for a stage, in any partition"}
        raw_fill_ratio: &number {type: number}
        sealed_fill_ratio: *number
        clickhouse_answers: *flag
        own_log_verifies: {type: boolean, description: False once a check has found a fault in the log of _annal}
        down: {type: array, items: *text, description: The servers of a ClickHouse cluster that do not answer}
        stalled: *stalled
        partitions: {type: array, items: {type: object, required: [partition, enrich_seconds, sink_seconds], properties: {partition: *count, enrich_seconds: *number, sink_seconds: *number}}}
    SignIn:
      type: object
      required: [authorization_url]
      properties: {authorization_url: {type: [string, "null"], description: "Add redirect_uri, state, nonce, code_challenge and code_challenge_method. Null without a provider"}}
    SignInGrant:
      type: object
      description: Either refresh_token, or all the others
      properties: {code: *text, code_verifier: *text, nonce: *text, redirect_uri: *text, refresh_token: *text}
    SignedIn: {type: object, required: [token], properties: {token: *text, refresh_token: *text}}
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
        scopes: &scopes {type: array, items: {enum: [events.write, events.read, identities.read, settings.manage, destinations.manage]}}
        app_id: *text
        team: *text
        expires_at: *time
        create_tenants: {type: boolean, default: true, description: Whether a producer key's first event for a tenant creates that}
    Key:
      type: object
      required: [id, name, type, scopes, prefix, created_at]
      properties: {id: *text, tenant_id: *text, name: *text, type: *keyType, scopes: *scopes, app_id: *text, team: *text, prefix: *text, created_at: *time, revoked_at: *time, grace_until: *time,
        expires_at: *time, last_used_at: *time, create_tenants: *flag}
    KeyWithSecret: {allOf: [{$ref: "#/components/schemas/Key"}, {type: object, required: [secret], properties: {secret: *text}}]}
    Keys: {type: object, required: [keys], properties: {keys: {type: array, items: {$ref: "#/components/schemas/Key"}}}}
    Rotation: {type: object, properties: {grace_seconds: {type: integer, default: 86400, description: How long the old secret keeps working}}}
    Caller:
      type: object
      required: [tenant_id, scopes, kind]
      properties:
        tenant_id: {type: string, description: Empty if the credential belongs to no tenant and the request names none}
        scopes: *scopes
        app_id: *text
        q: *text
        kind: {enum: [key, operator, jwt, viewer_token]}
        actor_id: *text
        label: *text
        all_tenants: {type: boolean, description: It reaches every tenant}
        console: {type: boolean, description: It can list the tenants and read across them}
        expires_in: {type: integer, description: The seconds that a token has left}
    NewViewerToken:
      type: object
      properties:
        q: *text
        ttl_seconds: {type: integer, default: 900, maximum: 86400}
        scopes: {type: array, items: {enum: [events.read, identities.read, destinations.manage]}}
        actor_id: {type: string, maxLength: 200, description: "Your id of its holder, under which their acts are logged"}
        label: {type: string, maxLength: 200, description: What the viewer tells its holder that they see}
    ViewerToken: {type: object, required: [token, url, expires_at], properties: {token: *text, url: *text, expires_at: *time, warnings: {$ref: "#/components/schemas/SearchWarnings"}}}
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
