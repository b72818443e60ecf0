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
  schemas:
    Accepted:
      type: object
      required: [accepted, ids]
      properties: {accepted: *count, ids: *texts, duplicates: *count, errors: {type: array, items: {type: object, required: [index, detail], properties: {index: *count, detail: *text}}}}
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
