# Exports and destinations.
paths:
  /v1/tenants/{tenant}/export:
    get: {operationId: streamTenantExport, summary: Stream a file (events.read), x-filters: true, x-params: &export [format, time_unit, order, from_sequence, to_sequence], responses: {"200": {$ref: "#/components/responses/File"}}}
  /v1/tenants/{tenant}/exports:
    post: {summary: "Queue an export; the parameters can also be a JSON body (events.read)", x-filters: true, x-params: *export, responses: {"202": Job}}
  /v1/tenants/{tenant}/exports/{id}:
    get: {summary: An export's progress (events.read), responses: {"200": Job}}
  /v1/tenants/{tenant}/exports/{id}/download:
    get: {summary: A finished export's file (events.read), responses: {"200": {$ref: "#/components/responses/File"}}}
  /v1/tenants/{tenant}/destinations:
    post: {summary: Add a destination (destinations.manage), requestBody: DestinationSettings, responses: {"201": Destination}}
    get: {summary: List the destinations with their status (destinations.manage), responses: {"200": Destinations}}
  /v1/tenants/{tenant}/destinations/{id}:
    get: {summary: A destination's status (destinations.manage), responses: {"200": Destination}}
    patch: {summary: "Change, pause or resume a destination (destinations.manage)", requestBody: DestinationSettings, responses: {"200": Destination}}
    delete: {summary: Remove a destination (destinations.manage), responses: {"204": {description: Removed}}}
  /v1/tenants/{tenant}/destinations/{id}/test:
    post: {summary: Send one test event (destinations.manage), responses: {"200": TestResult}}
  /v1/tenants/{tenant}/destinations/{id}/replay:
    post: {summary: Send again from a sequence or a time (destinations.manage), requestBody: Replay, responses: {"200": Destination}}

components:
  schemas:
    Job:
      type: object
      required: [id, status, format, rows, total, created_at, expires_at, url, download_url]
      properties:
        {id: *text, status: {enum: [queued, running, done, failed, withdrawn]}, format: *text, rows: *count, total: *count, error: *text,
         created_at: *time, expires_at: *time, url: *text, download_url: *text}
    DestinationSettings:
      type: object
      properties:
        type: {enum: &destinationTypes [splunk, datadog, webhook, s3, syslog, otlp, sentinel, elasticsearch, slack], description: Only at creation}
        from_sequence: {type: integer, description: "Only at creation. Without it, delivery starts with the next event"}
        name: *text
        url: *text
        secret_url: {type: boolean, description: "The URL is a credential: it is encrypted, and only its host is shown. Always so for Slack"}
        token: {type: string, writeOnly: true, description: "For S3, ACCESS_KEY_ID:SECRET_ACCESS_KEY. For Sentinel, the client secret. For Elasticsearch, an API key or USER:PASSWORD"}
        q: *text
        reveal_identities: *flag
        format: {enum: [json, ocsf, cef], description: "cef is only for syslog, and Slack has no choice"}
        ca_certificate: {type: string, description: "The PEM of authorities to trust beside the system's"}
        index: {type: string, description: For Splunk and Elasticsearch}
        region: {type: string, description: For S3}
        client_id: {type: string, description: For Sentinel}
        directory_id: {type: string, description: "For Sentinel, the Microsoft Entra tenant"}
        token_url: {type: string, description: "For Sentinel, in place of the directory's usual token endpoint"}
        token_header: {type: string, description: "For OTLP, the header that holds the token as it is"}
        max_message_bytes: {type: integer, description: "For syslog, the longest message that the receiver takes whole"}
        paused: *flag
        rotate_secret: {type: boolean, description: For a webhook}
    Destination:
      type: object
      required: [id, type, url, status, paused, cursor, lag, delivered, expired, set_aside_count, set_aside]
      properties:
        {id: *text, name: *text, type: {enum: *destinationTypes}, url: *text, index: *text, region: *text, q: *text, app_id: *text, reveal_identities: *flag,
         secret_url: *flag, format: *text, ca_certificate: *text, client_id: *text, directory_id: *text, token_url: *text, token_header: *text, max_message_bytes: *count,
         confined: {type: boolean, description: "Its maker's filter applies beside q"}, confined_to: {type: string, description: "That filter, for a caller that has none"},
         warnings: {$ref: "#/components/schemas/SearchWarnings"},
         rejected: {type: integer, description: Events that the service dropped without naming them},
         created_at: *time, secret: {type: string, description: "A webhook's signing secret, once"}, status: {enum: [active, retrying, paused]}, paused: *flag,
         pause_reason: *text, cursor: *count, lag: *count, delivered: *count, expired: *count, last_success: *time, last_error: *text, last_error_at: *time,
         set_aside_count: *count, set_aside: {type: array, items: {type: object, properties: {id: *text, sequence_id: *count, reason: *text}}}}
    Destinations: {type: object, required: [destinations], properties: {destinations: {type: array, items: {$ref: "#/components/schemas/Destination"}}}}
    Replay: {type: object, properties: {from_sequence: *count, from: *text}}
    TestResult: {type: object, required: [ok], properties: {ok: *flag, error: *text}}
