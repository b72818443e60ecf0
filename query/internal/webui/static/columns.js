// The table's columns, and the choice among them.

import { isObject } from './api.js';
import { badge, checkbox, dialog, elided, field, form, h } from './dom.js';
import { checkColumn } from './fields.js';
import { actor, resource, sentence } from './sentence.js';
import { fieldList, go, pathOf, view } from './state.js';
import { age, stamp, zone } from './time.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */
/** @typedef {{title: string, text: (e: AuditEvent) => string | undefined, draw?: (e: AuditEvent, text: string) => import('./dom.js').Child[]}} Column */

const usual = 'time,summary,action,outcome,ip';
const longest = 300, maxColumns = 16;

/** @type {Record<string, string>} */
const tones = { success: 'good', denied: 'warning', failure: 'error' };

/** @param {AuditEvent} e */
export const outcome = (e) => badge(e.outcome.replace('_', ' '), tones[e.outcome] ?? 'plain');

/** An IPv6 address goes on in a second line, since every part of it counts. @param {string} text */
export const breakable = (text) => h('span', { class: 'breakable' }, text.split(/(?<=:)/).flatMap((part) => [part, h('wbr')]));

/** @type {Map<string, Column>} */
const known = new Map(/** @type {[string, Column][]} */ ([
  ['time', { title: 'Time', text: (e) => stamp(e.ts), draw: (e, text) => [h('div', {},
    h('i', { class: 'dot ' + e.severity, role: 'img', 'aria-label': e.severity, title: e.severity }), h('time', { datetime: e.ts }, view.times === 'relative' ? age(e.ts) : text))] }],
  ['summary', { title: 'Event', text: (e) => e.message || e.action, draw: (e) => {
    const said = e.message || (e.outcome !== 'success' && e.reason);
    return [h('p', { class: 'sentence' }, sentence(e)), said && h('p', { class: 'hint' }, said.slice(0, longest))];
  } }],
  ['action', { title: 'Action', text: (e) => e.action }],
  ['actor', { title: 'Actor', text: (e) => actor(e) + (e.impersonated_user_id ? ' as ' + e.impersonated_user_id : '') }],
  ['resource', { title: 'Resource', text: resource, draw: (e, text) => [h('div', {}, e.resource_type && h('small', {}, e.resource_type.slice(0, 100)), elided(text))] }],
  ['outcome', { title: 'Outcome', text: (e) => e.outcome, draw: (e) => [outcome(e)] }],
  ['ip', { title: 'Address', text: (e) => e.ip, draw: (_, text) => [breakable(text)] }],
  ...[['message', 'Message'], ['reason', 'Reason'], ['severity', 'Severity'], ['service', 'Service'], ['team', 'Team'], ['user_agent', 'User agent'], ['request_id', 'Request']]
    .map(([name, title]) => [name, { title, text: (/** @type {AuditEvent} */ e) => e[name] }]),
]));

/** Follows a path as a search does, where a key can have dots. @param {unknown} value @param {string[]} path @returns {unknown} */
function at(value, path) {
  if (!path.length) return value;
  if (!isObject(value) && !Array.isArray(value)) return undefined;
  for (let steps = 1; steps <= path.length; steps++) {
    const key = path.slice(0, steps).join('.');
    const found = Object.hasOwn(value, key) ? at(/** @type {any} */ (value)[key], path.slice(steps)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

/** @param {string} name @returns {Column} */
const column = (name) => known.get(name) ?? { title: name, text: (e) => {
  const value = at(e, pathOf(name)) ?? '';
  return typeof value === 'string' ? value : JSON.stringify(value);
} };

const chosen = () => fieldList(view.columns || usual).slice(0, maxColumns);

/** @param {string} name */
const style = (name) => known.has(name) ? name : 'path';

export const headings = () => chosen().map((name) => h('th', { class: style(name), scope: 'col' }, name === 'time' && view.times !== 'relative' ? `Time (${zone()})` : column(name).title));

/** @param {AuditEvent} e */
export const cells = (e) => chosen().map((name) => {
  const { text, draw } = column(name), start = (text(e) ?? '').slice(0, longest);
  return h('td', { class: style(name), title: start }, draw ? draw(e, start) : h('div', {}, elided(start)));
});

/** @param {HTMLElement} rows */
export function refreshAges(rows) {
  if (view.times !== 'relative') return;
  for (const time of rows.querySelectorAll('time')) time.textContent = age(time.dateTime);
}

export function chooseColumns() {
  const boxes = [...known.keys()].map((name) => h('input', { type: 'checkbox', value: name, checked: chosen().includes(name) }));
  const others = h('input', { value: chosen().filter((name) => !known.has(name)).join(', '), autocapitalize: 'off', spellcheck: 'false' });
  const relative = h('input', { type: 'checkbox', checked: view.times === 'relative' });
  const box = dialog('Columns', form('Apply', [
    h('fieldset', { class: 'columns', 'aria-label': 'Columns' }, boxes.map((one) => checkbox(column(one.value).title, one))),
    field('Other fields or paths', others, 'With commas between them, such as metadata.region, after.plan'), checkbox('Show how long ago, such as 5 minutes ago', relative),
  ], async () => {
    const names = [...new Set([...boxes.filter((one) => one.checked).map((one) => one.value), ...fieldList(others.value)])];
    if (!names.length || names.length > maxColumns) throw new Error(`Choose from 1 to ${maxColumns} columns.`);
    await Promise.all(names.filter((name) => !known.has(name)).map(checkColumn));
    go({ columns: names.join() === usual ? '' : names.join(), times: relative.checked ? 'relative' : '' });
    box.close();
  }));
}
