// The view, which lives in the URL's fragment so that a link or a reload shows the same.

const names = /** @type {const} */ (['tenant', 'page', 'q', 'range', 'from', 'to', 'tz', 'live', 'event', 'theme', 'token', 'by', 'distinct', 'columns', 'facets', 'times']);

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

/** The term for one of a count's groups, in which an empty value stands for none. @param {string} name @param {string} value */
export const groupTerm = (name, value) => value ? term(name, value) : `${name}:""`;

/** Splits fields or paths at their commas. @param {string} list @returns {string[]} */
export const fieldList = (list) => (list.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((name) => name.trim()).filter(Boolean);

/** The steps of a path such as metadata."a b".0, whose first is a field. @param {string} name */
export const pathOf = (name) => (name.match(/"[^"]*"|[^.]+/g) ?? []).map((step, i) => i ? step.replaceAll('"', '') : step.toLowerCase());

/** A field's value in the key of a count's group. @param {Record<string, string>} key @param {string} name */
export const keyValue = (key, name) => key[pathOf(name).join('.')] ?? '';

/** Adds terms to the search. @param {string} terms */
export function narrow(terms) {
  const q = view.q.trim();
  // OR binds more loosely than the AND that joins the new terms.
  const grouped = /\bOR\b|\|\|/i.test(q.replace(/"(\\.|[^"\\])*"/g, '').replace(/\([^()]*\)/g, '')) ? `(${q})` : q;
  if (/\b(OR|NOT)\b|[(|]/i.test(q) || !` ${q} `.includes(` ${terms} `)) go({ q: `${grouped} ${terms}`.trim() });
}
