// The session's credential, and requests to the server.

import { go, view } from './state.js';

/** @typedef {{id: string, ts: string, action: string, outcome: string, severity: string, sequence_id: number} & Record<string, any>} AuditEvent */
/** @typedef {{method?: string, query?: Record<string, string | number | undefined>, body?: unknown, signal?: AbortSignal}} Options */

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

export const session = { token: '', onRefusal: /** @type {(problem: Problem) => void} */ (() => {}) };

/** Keeps a credential until the tab closes. An empty one signs out. @param {string} token */
export function remember(token) {
  session.token = token;
  try {
    sessionStorage.setItem('annal-token', token);
  } catch {
    // Without storage, it lasts until the next reload.
  }
}

/** Takes the token out of the address bar, so that a copied link holds none. Frames share their storage, and leave it in place. */
export function resume() {
  session.token = view.token;
  if (framed) return;
  if (view.token) {
    remember(view.token);
    go({ token: '' }, true);
    return;
  }
  try {
    session.token = sessionStorage.getItem('annal-token') ?? '';
  } catch {
    // Without storage, the sign-in form follows.
  }
}

/** @param {string} path is within the tenant, unless it starts with a slash @param {Options} options */
export async function request(path, { method, query = {}, body, signal } = {}) {
  const url = new URL(path.startsWith('/') ? '.' + path : `v1/tenants/${encodeURIComponent(view.tenant)}/${path}`, location.href);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== '') url.searchParams.set(name, String(value));
  }
  const headers = { Authorization: 'Bearer ' + session.token, 'Content-Type': 'application/json' };
  const response = await fetch(url, { method: method ?? (body ? 'POST' : 'GET'), headers, body: body ? JSON.stringify(body) : null, signal }).catch((error) => {
    throw signal?.aborted ? error : new Problem('the server cannot be reached', 0);
  });
  if (response.ok) return response;
  const { detail, ...more } = await response.json().catch(() => ({}));
  const problem = new Problem(detail ?? `the server answered ${response.status}`, response.status, more);
  if (response.status === 401) session.onRefusal(problem);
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
