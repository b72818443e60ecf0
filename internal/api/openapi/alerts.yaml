# Saved searches and alerts.
paths:
  /v1/tenants/{tenant}/searches:
    post: {summary: Save a search (settings.manage), requestBody: SavedSearchSettings, responses: {"201": SavedSearch}}
    get: {summary: List the saved searches (events.read), responses: {"200": SavedSearches}}
  /v1/tenants/{tenant}/searches/{id}:
    patch: {summary: Rename or change a saved search (settings.manage), requestBody: SavedSearchSettings, responses: {"200": SavedSearch}}
    delete: {summary: Remove a saved search (settings.manage), responses: {"204": {description: Removed}}}
  /v1/tenants/{tenant}/alerts:
    post: {summary: Add an alert (settings.manage), requestBody: AlertSettings, responses: {"201": Alert}}
    get: {summary: List the alerts with their status (settings.manage), responses: {"200": Alerts}}
  /v1/tenants/{tenant}/alerts/{id}:
    get: {summary: An alert's status (settings.manage), responses: {"200": Alert}}
    patch: {summary: "Change, pause or resume an alert (settings.manage)", requestBody: AlertSettings, responses: {"200": Alert}}
    delete: {summary: Remove an alert (settings.manage), responses: {"204": {description: Removed}}}
  /v1/tenants/{tenant}/alerts/templates:
    get: {summary: The ready rules (events.read), responses: {"200": AlertTemplates}}
  /v1/tenants/{tenant}/alerts/preview:
    get:
      summary: "How often a rule would have fired, by default in the last seven days (events.read)"
      x-params: [q, from, to, tz]
      parameters:
        - {name: threshold, in: query, schema: &threshold {type: integer, minimum: 1, maximum: 100000, description: "Matching events of one group; 1 by default"}}
        - {name: window_seconds, in: query, schema: &window {type: integer, minimum: 1, maximum: 86400, description: "Also how long a group rests; 300 by default"}}
        - {name: group_by, in: query, schema: &groupBy {type: string, description: "Up to three fields or paths, comma-separated"}}
        - {name: template, in: query, schema: &template {type: string, description: A ready rule that supplies what is left out}}
      responses: {"200": AlertPreview}

components:
  schemas:
    SavedSearchSettings: {type: object, properties: {name: *text, q: *text}}
    SavedSearch:
      type: object
      required: [id, name, q, created_at]
      properties: {id: *text, name: *text, q: *text, created_at: *time, warnings: &warnings {$ref: "#/components/schemas/SearchWarnings"}}
    SavedSearches: {type: object, required: [searches], properties: {searches: {type: array, items: {$ref: "#/components/schemas/SavedSearch"}}}}
    AlertSettings:
      type: object
      properties:
        name: *text
        q: *text
        threshold: *threshold
        window_seconds: *window
        group_by: *groupBy
        max_delay_seconds: {type: integer, minimum: 0, maximum: 86400, description: "An event that is older when it is sealed does not count. By default the window, and at least 900"}
        paused: *flag
        template: *template
    Alert:
      type: object
      required: [id, name, q, threshold, window_seconds, max_delay_seconds, paused, status, created_at, fired]
      properties:
        {id: *text, name: *text, q: *text, warnings: *warnings, threshold: *count, window_seconds: *count, group_by: *text, max_delay_seconds: *count, paused: *flag,
         status: {enum: [active, paused, failing]}, created_at: *time, fired: *count, last_fired_at: *time, failing: *flag, last_error: *text, last_error_at: *time,
         skipped: {type: integer, description: "Records that were passed unread, because the query was too costly"}}
    Alerts: {type: object, required: [alerts], properties: {alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}}}
    AlertTemplates:
      type: object
      required: [templates]
      properties:
        templates:
          type: array
          items: {type: object, required: [id, name, q, threshold, window_seconds], properties: {id: *text, name: *text, q: *text, threshold: *count, window_seconds: *count, group_by: *text}}
    AlertPreview:
      type: object
      required: [matched, firings, groups, latest]
      properties:
        matched: *count
        firings: *count
        groups: *count
        truncated: {type: boolean, description: "There were too many matches to read, so firings and groups are at least these"}
        warnings: *warnings
        latest:
          type: array
          items:
            type: object
            required: [group, count, first_sequence, last_sequence, from, to, q]
            properties: {group: *text, count: *count, first_sequence: *count, last_sequence: *count, from: *time, to: *time, q: *text, q_is_partial: *flag}
