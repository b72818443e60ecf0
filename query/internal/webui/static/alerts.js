// The settings page for alerts and their firings.

import { alertDialog, notifies } from './alert-form.js';
import { call } from './api.js';
import { action, card, grid } from './cards.js';
import { badge, confirmed, count, failure, fill, h } from './dom.js';
import { afresh, matched } from './related.js';
import { link } from './state.js';
import { stamp } from './time.js';

/**
 * @typedef {{id: string, name: string, q: string, threshold: number, window_seconds: number, group_by?: string, status: string, paused: boolean,
 *   fired: number, last_fired_at?: string, last_error?: string, skipped?: number, warnings?: import('./search.js').Warning[]}} Alert
 */

const firingsListed = 20;

/** @param {number} seconds */
const span = (seconds) => seconds % 3600 === 0 ? count(seconds / 3600, 'hour') : seconds % 60 === 0 ? count(seconds / 60, 'minute') : count(seconds, 'second');

/** @param {Alert} a */
const fires = (a) => [a.threshold === 1 ? `At most once in ${span(a.window_seconds)}` : `${count(a.threshold)} in ${span(a.window_seconds)}`,
  a.group_by && h('small', {}, 'For each ' + a.group_by)];

/** @param {Alert} a */
const status = (a) => [
  badge(a.status, { active: 'good', paused: 'plain' }[a.status] ?? 'error'), a.status === 'failing' && h('small', {}, a.last_error),
  !!a.skipped && h('small', { class: 'failure' }, `${count(a.skipped, 'record')} passed unread`),
  h('small', {}, a.last_fired_at ? [`Fired ${a.fired === 1 ? 'once' : count(a.fired, 'time') + ', last'} at `, h('time', {}, stamp(a.last_fired_at))] : 'Never fired'),
];

const rules = () => card('Rules', 'A rule fires when enough matching events fall within its window, and then rests for as long.', async (reload) => {
  /** @type {[{alerts: Alert[]}, {destinations: import('./alert-form.js').Destination[]}]} */
  const [{ alerts }, { destinations }] = await Promise.all([call('alerts'), call('destinations')]);
  const result = h('div', { class: 'result', role: 'status' });
  /** @param {Alert} a */
  function told(a) {
    const found = destinations.filter((d) => notifies(d, a.id));
    return found.length ? found.map((d) => h('div', {}, d.name === a.name ? d.type : d.name || d.type, ' ', d.status !== 'active' && badge(d.status, 'error'))) : h('small', {}, 'Only the log');
  }
  /** @param {Alert} a */
  const actions = (a) => [
    action('Edit', () => alertDialog(a, reload)),
    action(a.paused ? 'Resume' : 'Pause', () => call('alerts/' + a.id, { method: 'PATCH', body: { paused: !a.paused } }).then(reload, (error) => fill(result, failure(error)))),
    action('Remove', () => confirmed('Remove the alert', `${a.name} will not fire again. Its firings stay in the log.`, () => call('alerts/' + a.id, { method: 'DELETE' }).then(reload))),
  ];
  return [
    grid(['Alert', 'Fires', 'Status', 'Notifies', ''], alerts.map((a) => [
      [a.name, h('code', { class: 'query' }, a.q), ...(a.warnings ?? []).map(({ detail }) => h('small', { class: 'failure' }, detail))], fires(a), status(a), told(a), actions(a),
    ]), 'There are no alerts. Start from a ready rule, or write your own.'),
    h('div', { class: 'actions' }, action('New alert', () => alertDialog({}, reload)), action('Refresh', reload)), result,
  ];
});

const firings = () => card('Firings', 'Each is an event in the log, sealed like any other.', async () => {
  const q = 'source:annal action:alert.fire';
  /** @type {{events: import('./api.js').AuditEvent[], next_cursor: string | null}} */
  const { events, next_cursor: more } = await call('events', { query: { q, limit: firingsListed } });
  return [
    grid(['Time', 'Alert', 'Group', 'Matched'], events.map(({ id, ts, metadata: firing }) => [
      h('a', { href: link({ ...afresh, q, event: id }) }, h('time', {}, stamp(ts))), firing.alert_name, [firing.group, firing.other_groups && h('small', {}, 'and more groups')],
      h('a', { href: link({ ...afresh, q: firing.q, event: '' }) }, matched(firing)),
    ]), 'No alert has fired.'),
    more && h('p', {}, h('a', { href: link({ ...afresh, q, event: '' }) }, 'All firings')),
  ];
});

export const alerts = () => [rules(), firings()];
