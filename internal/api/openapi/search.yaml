# Lists, counts and the feed.
paths:
  /v1/tenants/{tenant}/events:
    get: {summary: List events (events.read), x-filters: true, x-params: [order, limit, cursor], responses: {"200": Page}}
  /v1/tenants/{tenant}/actions:
    get: {summary: The distinct actions (events.read), responses: {"200": Actions}}
  /v1/tenants/{tenant}/stats:
    get:
      summary: Count events (events.read)
      x-filters: true
      parameters:
        - {name: group_by, in: query, schema: {type: string}, description: "Up to five fields or paths, comma-separated. `actor` has one group for each person"}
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

components:
  schemas:
    Page:
      type: object
      required: [events, next_cursor]
      properties: {events: &events {type: array, items: {$ref: "#/components/schemas/Event"}}, next_cursor: *optional, warnings: &warnings {$ref: "#/components/schemas/SearchWarnings"}}
    Feed:
      type: object
      required: [events, next_after]
      properties: {events: *events, next_after: *count, warnings: *warnings, expired: {type: integer, description: Records that retention removed before they were read}}
    SearchWarnings:
      type: array
      description: Where the search probably does not mean what was meant
      items:
        type: object
        required: [detail]
        properties: {detail: *text, position: {type: integer, description: "In characters of q, from 1"}, suggestion: {type: string, description: The whole of a better q}}
    Actions: {type: object, required: [actions], properties: {actions: *texts, truncated: *flag}}
    Stats:
      type: object
      required: [total, groups]
      properties:
        total: *count
        distinct: *count
        warnings: *warnings
        groups: {type: array, items: {type: object, required: [key, count], properties: {key: {type: object, additionalProperties: *text}, count: *count, distinct: *count}}}
        approximate: {type: boolean, description: "Only across tenants: counts may be too low, or distinct counts too high"}
