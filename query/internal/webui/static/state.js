// The view, which lives in the URL's fragment so that a link or a reload shows the same.

const names = /** @type {const} */ (['tenant', 'page', 'q', 'range', 'from', 'to', 'tz', 'live', 'event', 'theme', 'token']);

/** @typedef {Record<(typeof names)[number], string>} View */

function read() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return /** @type {View} */ (Object.fromEntries(names.map((name) => [name, fragment.get(name) ?? ''])));
}

export const view = read();

/** @type {(() => void)[]} */
const watchers = [];

/** Calls watcher now, and whenever one of the named parts changes. @param {(keyof View)[]} parts @param {() => void} watcher */
export function watch(parts, watcher) {
  /** @type {string | undefined} */
  let last;
  const check = () => {
    const now = JSON.stringify(parts.map((part) => view[part]));
    if (now === last) return;
    last = now;
    watcher();
  };
  watchers.push(check);
  check();
}

/** @param {Partial<View>} changes */
export const link = (changes) => '#' + new URLSearchParams(Object.entries({ ...view, ...changes }).filter(([, value]) => value));

function refresh() {
  Object.assign(view, read());
  for (const check of [...watchers]) check();
}

/** @param {Partial<View>} changes @param {boolean} [replace] leaves no entry for the back button */
export function go(changes, replace) {
  const target = link(changes);
  history[replace || target === location.hash ? 'replaceState' : 'pushState'](null, '', target);
  refresh();
}

addEventListener('hashchange', refresh);

const wordFields = ['message', 'reason', 'resource_name', 'actor_name', 'user_agent'];

/** The search term for exactly one value. @param {string} name @param {string} value */
export function term(name, value) {
  const plain = /^[a-z0-9_]+([.@-][a-z0-9_]+)*$/.test(value) && !wordFields.includes(name);
  return plain ? `${name}:${value}` : `${name}:="${value.replace(/["\\]/g, '\\$&')}"`;
}

/** Adds terms to the search. @param {string} terms */
export function narrow(terms) {
  const q = view.q.trim();
  // OR binds more loosely than the AND that joins the new terms.
  const grouped = /\bOR\b/.test(q.replace(/"(\\.|[^"\\])*"/g, '').replace(/\([^()]*\)/g, '')) ? `(${q})` : q;
  if (/\b(OR|NOT)\b|\(/.test(q) || !` ${q} `.includes(` ${terms} `)) go({ q: `${grouped} ${terms}`.trim() });
}
