// An event's changes, with lists compared by element.

import { isObject } from './api.js';
import { count, h } from './dom.js';

const maxElements = 200;

/** @param {unknown} value @param {number} [indent] */
const text = (value, indent) => typeof value === 'string' ? value : JSON.stringify(value, null, indent);

/** @param {string} value */
const removed = (value) => h('del', { 'aria-label': 'Before' }, value);

/** @param {string} value */
const added = (value) => h('ins', { 'aria-label': 'After' }, value);

/** The same for values that differ only in the order of their keys. @param {unknown} value */
const identity = (value) => JSON.stringify(value, (_, inner) => isObject(inner) ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => a < b ? -1 : 1)) : inner);

/** The elements of list that other has not, or has fewer of. @param {unknown[]} list @param {unknown[]} other */
function beyond(list, other) {
  /** @type {Map<string, number>} */
  const left = new Map();
  for (const key of other.map(identity)) left.set(key, (left.get(key) ?? 0) + 1);
  return list.filter((element) => {
    const key = identity(element), n = left.get(key) ?? 0;
    left.set(key, n - 1);
    return n <= 0;
  });
}

/** @param {unknown[]} before @param {unknown[]} after */
function listChange(before, after) {
  const gone = beyond(before, after), come = beyond(after, before), kept = after.length - come.length;
  if (!gone.length && !come.length) {
    const how = identity(before) === identity(after) ? 'with a change in what is redacted' : 'in another order';
    return [h('small', {}, `The same ${count(kept, 'element')}, ${how}`)];
  }
  return [...gone.slice(0, maxElements).map((element) => removed(text(element))), ...come.slice(0, maxElements).map((element) => added(text(element))),
    Math.max(gone.length, come.length) > maxElements && h('small', {}, `${count(gone.length)} removed and ${count(come.length)} added in all. The JSON below has the rest.`),
    kept > 0 && h('small', {}, `${count(kept)} unchanged`)];
}

/** @param {unknown} change */
function lines(change) {
  if (!isObject(change) || !('old' in change || 'new' in change)) return [h('span', {}, text(change, 2))];
  const before = change.old ?? [], after = change.new ?? [];
  if (Array.isArray(before) && Array.isArray(after) && before.length + after.length > 0) return listChange(before, after);
  const isAdded = change.old === null && 'new' in change;
  return ['old' in change && !isAdded && removed(text(change.old, 2)), 'new' in change && added(text(change.new, 2))];
}

/** @param {Record<string, unknown>} changes @param {number} most */
export const diff = (changes, most) => h('div', { class: 'diff' },
  Object.entries(changes).slice(0, most).map(([path, change]) => h('div', {}, h('code', {}, path), lines(change))),
  Object.keys(changes).length > most && h('p', { class: 'hint' }, 'The JSON below has the rest.'));
