# Writing events, and the dialects.
paths:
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
  /v1/logs:
    post:
      summary: Store OpenTelemetry log records as events (events.write)
      description: >-
        OTLP/HTTP, plain or in gzip. The tenant is the credential's. For a producer key it is the attribute tenant.id, or else the
        Annal-Tenant header. A 200 means durable, apart from the records that partialSuccess counts.
      x-errors: OTLPError
      requestBody: {required: true, content: {application/x-protobuf: {}, application/json: {schema: {$ref: "#/components/schemas/Object"}}}}
      responses:
        "200": {description: An ExportLogsServiceResponse, content: {application/x-protobuf: {}, application/json: {schema: {$ref: "#/components/schemas/OTLPReply"}}}}
  /audit_logs/events:
    post:
      summary: "WorkOS: create an event (events.write)"
      x-errors: WorkOSError
      parameters: [{name: Idempotency-Key, in: header, schema: *text}]
      requestBody: WorkOSNewEvent
      responses: {"200": WorkOSSuccess}
  /audit_logs/actions/{action}/schemas:
    post:
      summary: "WorkOS: create the next version of an action's schema (settings.manage)"
      description: The operator's, without an Annal-Tenant header, holds for every tenant.
      x-errors: WorkOSError
      requestBody: WorkOSNewSchema
      responses: {"201": WorkOSSchema}
    get: {summary: "WorkOS: list the versions of an action's schema (settings.manage)", x-errors: WorkOSError, x-params: [limit, after, before, order], responses: {"200": WorkOSSchemas}}
  /audit_logs/exports:
    post: {summary: "WorkOS: create an export (events.read)", x-errors: WorkOSError, requestBody: WorkOSNewExport, responses: {"201": WorkOSExport}}
  /audit_logs/exports/{id}:
    get: {summary: "WorkOS: an export's state, and a link that works for ten minutes (events.read)", x-errors: WorkOSError, responses: {"200": WorkOSExport}}
  /audit_logs/exports/{id}/download:
    get:
      summary: "WorkOS: an export's file (events.read)"
      description: The link in an export's url takes the place of the Authorization header.
      x-errors: WorkOSError
      x-params: [link]
      responses: {"200": {$ref: "#/components/responses/File"}}
  /organizations/{tenant}/audit_logs_retention:
    get: {summary: "WorkOS: retention (settings.manage)", x-errors: WorkOSError, responses: {"200": WorkOSRetention}}
    put: {summary: "WorkOS: change retention (settings.manage)", x-errors: WorkOSError, requestBody: WorkOSNewRetention, responses: {"200": WorkOSRetention}}
  /publisher/v1/project/{project}/event:
    post: {summary: "Retraced: report an event (events.write)", x-errors: RetracedError, requestBody: RetracedEvent, responses: {"201": RetracedReceipt}}
  /publisher/v1/project/{project}/event/bulk:
    post: {summary: "Retraced: report up to 1,000 events, all or none (events.write)", x-errors: RetracedError, requestBody: RetracedEvents, responses: {"201": RetracedReceipts}}
  /publisher/v1/project/{project}/viewertoken:
    get:
      summary: "Retraced: a token for the viewer (events.read)"
      x-errors: RetracedError
      x-params: [group_id, team_id, actor_id, is_admin, target_id, view_log_action]
      responses: {"201": RetracedToken}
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
    post: {summary: "edm: log (events.write)", requestBody: Object, responses: {"201": EDMEvent, "202": Object}}
  /api/v1/audit-events/{id}:
    get: {summary: "edm: one event (events.read)", responses: {"200": EDMEvent}}
  /api/v1/dashboard/api-keys/events:
    get: {summary: "lumi: the trail of a team's API keys (events.read)", x-params: [team, keyId, limit], responses: {"200": LumiKeyEvents}}

components:
  responses:
    OTLPError:
      description: A google.rpc.Status, in the request's encoding
      content: {application/x-protobuf: {}, application/json: {schema: {type: object, required: [code, message], properties: {code: *count, message: *text}}}}
    WorkOSError:
      description: An error
      content: {application/json: {schema: {type: object, required: [message, code], properties: {message: *text, code: *text, errors: {type: array, items: *object}}}}}
    RetracedError:
      description: An error
      content: {application/json: {schema: {type: object, required: [error], properties: {error: *text, invalid: {type: array, items: *object}}}}}
  schemas:
    Accepted:
      type: object
      required: [accepted, ids]
      properties:
        accepted: *count
        ids: *texts
        duplicates: *count
        errors: {type: array, items: {type: object, required: [index, detail], properties: {index: *count, detail: *text}}}
        warnings:
          type: array
          description: What the sender should know of events that were stored, each with the index of the first and their number
          items: {type: object, required: [index, count, detail], properties: {index: *count, count: *count, detail: *text}}
    OTLPReply: {type: object, properties: {partialSuccess: {type: object, properties: {rejectedLogRecords: *text, errorMessage: *text}}}}
    WorkOSEntity: {type: object, required: [id, type], properties: {id: *text, type: *text, name: *text, metadata: *object}}
    WorkOSNewEvent:
      type: object
      required: [organization_id, event]
      properties:
        organization_id: *text
        event:
          type: object
          required: [action, occurred_at, actor, targets, context]
          properties:
            {action: *text, occurred_at: *time, version: *count, metadata: *object, actor: {$ref: "#/components/schemas/WorkOSEntity"},
             targets: {type: array, items: {$ref: "#/components/schemas/WorkOSEntity"}},
             context: {type: object, required: [location], properties: {location: *text, user_agent: *text}}}
    WorkOSSuccess: {type: object, required: [success], properties: {success: *flag}}
    WorkOSNewSchema: {type: object, required: [targets], properties: {actor: *object, targets: {type: array, items: *object}, metadata: *object}}
    WorkOSSchema:
      type: object
      required: [object, version, targets, created_at]
      properties: {object: {const: audit_log_schema}, version: *count, actor: *object, targets: {type: array, items: *object}, metadata: *object, created_at: *time}
    WorkOSSchemas:
      type: object
      required: [object, data, list_metadata]
      properties:
        object: {const: list}
        data: {type: array, items: {$ref: "#/components/schemas/WorkOSSchema"}}
        list_metadata: {type: object, properties: {before: *optional, after: *optional}}
    WorkOSNewExport:
      type: object
      required: [organization_id, range_start, range_end]
      properties: {organization_id: *text, range_start: *time, range_end: *time, actions: *texts, actor_names: *texts, actor_ids: *texts, targets: *texts}
    WorkOSExport:
      type: object
      required: [object, id, state, created_at, updated_at]
      properties: {object: {const: audit_log_export}, id: *text, state: {enum: [pending, ready, error, expired]}, url: *text, message: *text, created_at: *time, updated_at: *time}
    WorkOSNewRetention: {type: object, properties: {retention_period: {type: string, description: "1_MONTH to 11_MONTHS, or 1_YEAR to 10_YEARS"}, retention_period_in_days: *count}}
    WorkOSRetention: {type: object, required: [retention_period_in_days], properties: {retention_period_in_days: {type: [integer, "null"]}}}
    RetracedEvent:
      type: object
      required: [action]
      properties:
        {action: *text, crud: {enum: [c, r, u, d]}, created: *time, group: *object, actor: *object, target: *object, source_ip: *text, description: *text,
         is_failure: *flag, is_anonymous: *flag, fields: *object, metadata: *object, external_id: *text, component: *text, version: *text}
    RetracedEvents: {type: object, required: [events], properties: {events: {type: array, items: {$ref: "#/components/schemas/RetracedEvent"}}}}
    RetracedReceipt: {type: object, required: [id, hash], properties: {id: *text, hash: *text}}
    RetracedReceipts: {type: array, items: {$ref: "#/components/schemas/RetracedReceipt"}}
    RetracedToken: {type: object, required: [token, url, expires_at], properties: {token: *text, url: *text, expires_at: *time}}
    LumoauthEntry:
      type: object
      required: [id, orgId, eventType, action, severity, result, metadata, createdAt]
      properties:
        {id: *text, orgId: *text, eventType: *text, action: *text, severity: {enum: [info, warning, error]}, actorId: *optional, actorType: *optional,
         actorEmail: *optional, targetId: *optional, targetType: *optional, ipAddress: *optional, userAgent: *optional,
         result: {enum: [success, failure]}, metadata: *object, createdAt: *time}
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
