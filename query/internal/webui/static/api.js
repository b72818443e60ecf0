// The session's credential, and requests to the server.

import { view } from './state.js';

/** @typedef {{id: string, ts: string, action: string, outcome: string, severity: string, sequence_id: number} & Record<string, any>} AuditEvent */
/** @typedef {{method?: string, query?: Record<string, string | number | undefined>, body?: unknown, signal?: AbortSignal, token?: string}} Options token takes the place of the session's */

export const framed = window.top !== window;

/** A request that the server refused, or did not answer. */
export class Problem extends Error {
  /** @param {string} detail @param {number} status is 0 if there was no answer @param {{position?: number, type?: string}} more */
  constructor(detail, status, { position, type } = {}) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    this.status = status;
    this.position = position; // of a mistake in the search
    this.type = type;
  }
}

export const session = {
  token: '',
  /** The tenant that the page was opened for. It is empty in the console. */
  tenant: '',
  /** Gets a new token in place of one that has been refused, and reports whether it did. @type {(refused: string) => Promise<boolean>} */
  replace: async () => false,
  onRefusal: /** @type {(problem: Problem) => void} */ (() => {}),
};

/** @param {string} path is within the tenant, or in the console across tenants, unless it starts with a slash @param {Options} options */
export async function request(path, { method, query = {}, body, signal, token } = {}) {
  // Another tenant is about to load. What this page asks for meanwhile would be logged as a read of that one.
  if (!path.startsWith('/') && view.tenant !== session.tenant) await new Promise(() => {});
  const url = new URL(path.startsWith('/') ? '.' + path : `v1/${view.tenant && `tenants/${encodeURIComponent(view.tenant)}/`}${path}`, location.href);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== '') url.searchParams.set(name, String(value));
  }
  /** @param {string} credential */
  const send = (credential) => fetch(url, {
    method: method ?? (body ? 'POST' : 'GET'), body: body ? JSON.stringify(body) : null, signal,
    headers: { 'Content-Type': 'application/json', ...credential && { Authorization: 'Bearer ' + credential } },
  }).catch((error) => {
    throw signal?.aborted ? error : new Problem('the server cannot be reached', 0);
  });
  const isSessions = token === undefined, used = token ?? session.token;
  let response = await send(used);
  // A request that got 401 has done nothing, so it is safe to send again.
  if (response.status === 401 && isSessions && await session.replace(used)) response = await send(session.token);
  if (response.ok) return response;
  const { detail, ...more } = await response.json().catch(() => ({}));
  const problem = new Problem(detail ?? `the server answered ${response.status}`, response.status, more);
  if (response.status === 401 && isSessions) session.onRefusal(problem);
  throw problem;
}

/** @type {{rawJSON?: (text: string) => object, isRawJSON?: (value: unknown) => boolean}} */
const { rawJSON, isRawJSON } = /** @type {any} */ (JSON);

/** Reads JSON, and keeps a number such as 9007199254740993 as it was written. @param {string} text @returns {any} */
export const parse = (text) => JSON.parse(text, (/** @type {string} */ _, /** @type {unknown} */ value, /** @type {{source: string} | undefined} */ context = undefined) =>
  typeof value === 'number' && rawJSON && context && context.source !== String(value) ? rawJSON(context.source) : value);

/** @param {unknown} value @returns {value is Record<string, unknown>} */
export const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value) && !isRawJSON?.(value);

/** @param {string} path @param {Options} [options] */
export async function call(path, options) {
  const text = await (await request(path, options)).text();
  return text ? parse(text) : null;
}

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
