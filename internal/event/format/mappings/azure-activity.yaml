# Azure's activity log, as a diagnostic setting writes it to storage or to an event hub.
# The records of one operation share their correlationId, and have no id of their own.
signs: [time, operationName, resourceId]
fields:
  ts: time
  action: operationName
  category: {from: category, values: {Administrative: admin}}
  outcome:
    from: resultType
    values: {Success: success, Succeeded: success, Failure: failure, Failed: failure, "*": unknown}
  reason: resultDescription
  severity: level
  actor_id:
    - identity.claims.http://schemas.microsoft.com/identity/claims/objectidentifier
    - identity.claims.appid
  actor_email:
    from:
      - identity.claims.http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn
      - identity.claims.http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress
    containing: "@"
  actor_name: identity.claims.name
  resource_id: resourceId
  ip: callerIpAddress
  request_id: correlationId
  source: {default: azure}
