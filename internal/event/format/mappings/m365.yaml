# Microsoft 365's unified audit log: JSON from the Management Activity API, or the CSV of a search.
# CreationTime has no zone and is in UTC, so give no --tz.
signs: [CreationTime, Operation, Workload]
column: AuditData
fields:
  ts: CreationTime
  action: Operation
  service: Workload
  # For a sign-in, ResultStatus says only that the request was handled.
  outcome:
    from: [LogonError, ResultStatus]
    values: {"True": success, Success: success, Succeeded: success, PartiallySucceeded: unknown, "*": failure}
  reason: LogonError
  actor_id: UserId
  actor_email: {from: UserId, containing: "@"}
  resource_id: ObjectId
  ip: [ClientIP, ClientIPAddress, ActorIpAddress]
  user_agent: UserAgent
  request_id: [CorrelationId, RequestId]
  idempotency_key: Id
  source: {default: m365}
