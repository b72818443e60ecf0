// The settings page for destinations and their health.

import { call } from './api.js';
import { action, card, grid } from './cards.js';
import { destinationForm } from './destination-form.js';
import { badge, confirmed, count, dialog, failure, field, fill, form, h, success } from './dom.js';
import { stamp } from './time.js';

/**
 * @typedef {{id: string, name?: string, type: string, url: string, format?: string, q?: string, confined_to?: string, status: string, paused: boolean, pause_reason?: string,
 *   lag: number, delivered: number, expired: number, rejected: number, last_success?: string, last_error?: string, set_aside_count: number,
 *   set_aside: {sequence_id: number, reason: string}[], warnings?: import('./search.js').Warning[]} & Record<string, any>} Destination
 */

/** @param {Destination} d */
const identity = (d) => [
  d.name || d.type, h('small', {}, [d.type, d.format !== 'json' && d.format?.toUpperCase(), d.url].filter(Boolean).join(' · ')),
  !!d.q && h('small', {}, h('code', {}, d.q)), ...(d.warnings ?? []).map(({ detail }) => h('small', { class: 'failure' }, detail)),
  d.confined_to && h('small', {}, 'Confined to ', h('code', {}, d.confined_to)),
];

/** @param {Destination} d */
const health = (d) => [
  badge(d.status, { active: 'good', retrying: 'warning' }[d.status] ?? 'error'),
  d.status !== 'active' && h('small', {}, d.pause_reason || d.last_error),
  h('small', {}, d.last_success ? 'Last success ' + stamp(d.last_success) : 'Nothing sent yet'),
];

/** @param {Destination} d */
const delivery = (d) => [
  `${count(d.delivered)} sent`, h('small', {}, `${count(d.lag)} behind`), d.expired > 0 && h('small', {}, `${count(d.expired)} expired unsent`),
  d.rejected > 0 && h('small', {}, `${count(d.rejected)} rejected by the service`),
  d.set_aside_count > 0 && action(`${count(d.set_aside_count)} set aside`,
    () => dialog('Set aside', grid(['Sequence', 'Reason'], d.set_aside.map((e) => [e.sequence_id, e.reason]), 'None are listed.'))),
];

/** @param {Destination} d @param {HTMLElement} result @param {() => Promise<void>} reload */
function actions(d, result, reload) {
  const path = 'destinations/' + d.id;
  /** @param {unknown} error */
  const fail = (error) => fill(result, failure(error));
  function replay() {
    const from = h('input', { type: 'date', required: true });
    const box = dialog('Replay', form('Replay', [field('Send again from', from, 'In UTC')], () => call(path + '/replay', { body: { from: from.value } }).then(reload).then(() => box.close())));
  }
  return [
    action('Test', () => {
      fill(result, 'Sending a test event…');
      call(path + '/test', { method: 'POST' }).then(({ ok, error }) => ok ? fill(result, success('The test event was accepted')) : fail(error), fail);
    }),
    action('Edit', () => destinationForm(reload, d)),
    action(d.paused ? 'Resume' : 'Pause', () => call(path, { method: 'PATCH', body: { paused: !d.paused } }).then(reload, fail)),
    action('Replay', replay),
    action('Remove', () => confirmed('Remove the destination', `Nothing more is sent to ${d.url}.`, () => call(path, { method: 'DELETE' }).then(reload))),
  ];
}

export const destinations = () => [card('Forwarding', 'Each destination gets its events in order, at least once.', async (reload) => {
  /** @type {{destinations: Destination[]}} */
  const { destinations } = await call('destinations');
  const result = h('div', { class: 'result', role: 'status' });
  return [
    grid(['Destination', 'Health', 'Events', ''], destinations.map((d) => [identity(d), health(d), delivery(d), actions(d, result, reload)]),
      'There are no destinations. Add one to send events to a SIEM, Slack, a webhook or S3.'),
    h('div', { class: 'actions' }, action('New destination', () => destinationForm(reload)), action('Refresh', reload)), result,
  ];
})];
