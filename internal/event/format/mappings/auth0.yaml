# Auth0's tenant logs, from the Management API or a log stream.
signs: [date, type, client_id]
fields:
  ts: [date, data.date]
  action: [type, data.type]
  message: [description, data.description]
  # A type is a short code. Those of successes start with s, and those of failures with f.
  outcome:
    from: [type, data.type]
    values: {"s*": success, "f*": failure, "limit_*": denied, pwd_leak: denied, signup_pwd_leak: denied, "*": unknown}
  actor_id: [user_id, data.user_id]
  actor_email: {from: [user_name, data.user_name], containing: "@"}
  resource_id: [client_id, data.client_id]
  resource_name: [client_name, data.client_name]
  resource_type: {default: application}
  ip: [ip, data.ip]
  user_agent: [user_agent, data.user_agent]
  idempotency_key: [log_id, _id]
  source: {default: auth0}
