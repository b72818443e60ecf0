// Keeps the credential, and has it renewed before it expires.

import { call, framed, session } from './api.js';
import { go, view } from './state.js';

/** @typedef {import('./main.js').Caller} Caller */

/** Kept until the tab closes. Without storage, nothing outlasts a reload. */
export const kept = {
  /** @param {string} name */
  get(name) {
    try {
      return sessionStorage.getItem('annal-' + name) ?? '';
    } catch {
      return '';
    }
  },
  /** @param {string} name @param {string} value */
  set(name, value) {
    try {
      sessionStorage.setItem('annal-' + name, value);
    } catch {
      // The caller has the value in memory too.
    }
  },
};

/** An empty token signs out. Frames share their storage, so they keep nothing there. @param {string} token @param {string} [refreshToken] */
export function remember(token, refreshToken = '') {
  session.token = token;
  if (framed) return;
  kept.set('token', token);
  kept.set('refresh-token', refreshToken);
}

/** Takes the token out of the address bar, so that a copied link holds none. A frame has no address bar. */
export function resume() {
  if (!view.token) {
    session.token = framed ? '' : kept.get('token');
    return;
  }
  remember(view.token);
  if (!framed) go({ token: '' }, true);
}

/** @typedef {{token: string, refresh_token?: string}} Credential */

/** A token is renewed this long before its end, or half-way through a shorter life. That leaves a long poll time to finish. */
const renewBefore = 60_000, longestTimer = 2 ** 31 - 1;

/** @type {() => Promise<Credential | null>} */
let source = async () => null;
/** @type {Promise<boolean> | null} */
let renewing = null;
/** What the token on which the page was built may do. It is empty until there is one, and once that has been refused. */
let rights = '';
let isShown = false, timer = 0;

/** @param {Caller} caller */
function follow(caller) {
  clearTimeout(timer);
  const life = (caller.expires_in ?? Infinity) * 1000;
  timer = setTimeout(renew, Math.min(longestTimer, Math.max(1000, life / 2, life - renewBefore)));
  return JSON.stringify({ ...caller, expires_in: 0 });
}

/** Goes on with a new credential. If that may do anything else than the old one, nothing that the old one has loaded stays. @param {Credential} credential */
export async function adopt({ token, refresh_token: refreshToken }) {
  /** @type {Caller} */
  const caller = await call('/v1/me', { token });
  remember(token, refreshToken);
  if (follow(caller) === rights || !isShown) return;
  if (framed) go({ token, tenant: caller.tenant_id, event: '' }, true);
  location.reload();
}

/** Reports whether there is a new token. */
export function renew() {
  return renewing ??= source().then((credential) => !!credential && adopt(credential).then(() => true)).catch(() => false).finally(() => { renewing = null; });
}

/** Says who holds the session's token. @param {typeof source} renewer gets another @returns {Promise<Caller | null>} */
export async function begin(renewer) {
  source = renewer;
  session.replace = async (refused) => session.token !== refused || renew();
  try {
    if (!session.token && !await renew()) return null;
    for (;;) {
      const { token } = session, caller = await call('/v1/me');
      if (token !== session.token) continue; // another has come meanwhile
      rights = follow(caller);
      return caller;
    }
  } finally {
    isShown = true;
  }
}

/** Notes that the page has given up, so that any new credential starts it afresh. */
export function end() {
  rights = '';
}
