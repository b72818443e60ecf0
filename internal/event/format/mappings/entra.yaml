# Microsoft Entra ID's sign-ins, from Microsoft Graph or the portal's JSON download.
signs: [createdDateTime, userPrincipalName, appId]
fields:
  ts: createdDateTime
  action: {default: user.signin}
  outcome: {from: status.errorCode, values: {"0": success, "*": failure}}
  actor_type: {default: user}
  actor_id: userId
  actor_email: {from: userPrincipalName, containing: "@"}
  actor_name: userDisplayName
  resource_type: {default: application}
  resource_id: resourceId
  resource_name: resourceDisplayName
  service: appDisplayName
  ip: ipAddress
  user_agent: userAgent
  request_id: correlationId
  idempotency_key: id
  source: {default: entra}
