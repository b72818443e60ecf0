// The input for a field or a path. It offers the paths that recent events have.

import { call, isObject } from './api.js';
import { fill, h } from './dom.js';
import { view } from './state.js';

const common = ['action', 'actor', 'outcome', 'ip', 'severity', 'category', 'resource_type', 'resource_id', 'resource_name', 'actor_type', 'impersonated_user_id',
  'reason', 'service', 'source', 'team', 'user_agent'];
const sample = 100, maxOffered = 200, maxDepth = 4;

/** @param {string} path @param {unknown} value @param {number} depth @returns {string[]} */
function paths(path, value, depth) {
  if (!isObject(value)) return depth ? [path] : [];
  if (depth === maxDepth) return [];
  return Object.entries(value).slice(0, maxOffered).filter(([key]) => key && !key.includes('"'))
    .flatMap(([key, inner]) => paths(`${path}.${/^[\w-]+$/.test(key) ? key : `"${key}"`}`, inner, depth + 1));
}

let lists = 0;

/** @param {string} value @param {string} [placeholder] */
export function fieldInput(value, placeholder) {
  const offered = h('datalist', { id: 'fields-' + ++lists });
  /** @param {string[]} more */
  const offer = (more) => fill(offered, [...new Set([...common, ...more.sort()])].slice(0, maxOffered).map((name) => h('option', { value: name })));
  const input = h('input', { value, placeholder, list: offered.id, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' });
  input.addEventListener('focus', async () => {
    const { events } = await call('events', { query: { q: view.q, limit: sample } }).catch(() => ({ events: [] })); // any path can still be typed
    offer(events.flatMap((/** @type {import('./api.js').AuditEvent} */ e) => paths('metadata', e.metadata, 0)));
  }, { once: true });
  offer([]);
  return { input, element: h('span', {}, input, offered) };
}

/** These two have the server say what is wrong with a name, in a range that takes no time. */
const noTime = { from: 'now', to: 'now' };

/** @param {string} names */
export const checkCountable = (names) => call('stats', { query: { group_by: names, ...noTime } });

/** @param {string} name */
export const checkColumn = (name) => call('stats', { query: { q: name + ':*', ...noTime } });
