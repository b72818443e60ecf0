# Google Cloud Audit Logs, from a log sink or from gcloud logging read --format json.
signs: [protoPayload.methodName]
fields:
  ts: timestamp
  action: protoPayload.methodName
  service: protoPayload.serviceName
  # A call that succeeded has no status code.
  outcome:
    from: protoPayload.status.code
    values: {"0": success, "5": not_found, "6": conflict, "7": denied, "16": denied, "*": failure}
    default: success
  reason: protoPayload.status.message
  severity: {from: severity, values: {DEFAULT: info}}
  actor_id: protoPayload.authenticationInfo.principalSubject
  actor_email: {from: protoPayload.authenticationInfo.principalEmail, containing: "@"}
  resource_type: resource.type
  resource_id: protoPayload.resourceName
  ip: protoPayload.requestMetadata.callerIp
  user_agent: protoPayload.requestMetadata.callerSuppliedUserAgent
  idempotency_key: insertId
  source: {default: gcp}
