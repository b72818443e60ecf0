// From one event to what else happened: around it, in its session, by its actor, and for an alert what matched.

import { count, h } from './dom.js';
import { isFiring } from './sentence.js';
import { go, term } from './state.js';
import { minute } from './time.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */

const around = 5 * minute;

/** A list of all time, in place of whatever the view was. */
export const afresh = { page: '', q: '', range: '', from: '', to: '', live: '', by: '', distinct: '' };

/** The words for a firing's events. @param {{count: number, q_is_partial?: boolean}} firing */
export const matched = ({ count: n, q_is_partial: partial }) => (partial ? 'The latest of ' : '') + count(n, 'event');

/** @param {[string[], unknown, string][]} leaves are the metadata's paths and values, with the terms that find them */
function session(leaves) {
  const [, value, found] = leaves.find(([path, , found]) => found && /(session[._-]?(id|uid)?|[._-]sid)$/i.test(path.join('.'))) ?? [];
  // A session's hash is the same under whatever key another service has put it.
  return typeof value === 'string' && /^id:[0-9a-f]{24}$/.test(value) ? value : found;
}

/** @param {AuditEvent} e @param {[string[], unknown, string][]} leaves */
export function related(e, leaves) {
  const at = Date.parse(e.ts), person = e.actor_email || e.actor_id || e.actor_name;
  /** @param {string} label @param {Partial<import('./state.js').View>} changes */
  const lead = (label, changes) => h('button', { onclick: () => go({ ...afresh, ...changes, event: innerWidth < 1000 ? '' : e.id }) }, label);
  /** @param {string} label @param {string | undefined} q */
  const same = (label, q) => !!q && lead(label, { q });
  return h('div', { class: 'related', role: 'group', 'aria-label': 'Related events' },
    isFiring(e) && h('button', { class: 'primary', onclick: () => go({ ...afresh, q: e.metadata.q, event: '' }) }, `${matched(e.metadata)} that matched`),
    h('span', { class: 'hint' }, 'What else happened'),
    lead('Around this event', { from: new Date(at - around).toISOString(), to: new Date(at + around).toISOString() }),
    same('In this session', session(leaves)), same('By this person', person && term('actor', person)), same('From this address', e.ip && term('ip', e.ip)),
    same('To this resource', e.resource_id && term('resource_id', e.resource_id)), same('In this request', e.request_id && term('request_id', e.request_id)));
}
