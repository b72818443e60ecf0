// The console's search across tenants. What it shows is logged in those tenants, so it loads nothing unasked.

import { call, Problem } from './api.js';
import { action } from './cards.js';
import { chart } from './chart.js';
import { count, elided, failure, fill, h, icon, notice } from './dom.js';
import { rangePicker } from './range.js';
import { doubts } from './search.js';
import { go, narrow, term, view, watch } from './state.js';
import { linkAfresh } from './switcher.js';
import { actor, outcome, resource } from './table.js';
import { filter, isInstant, stamp, zone } from './time.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */
/** @typedef {import('./time.js').Filter} Filter */

const pageSize = 50, facetSize = 10, cellLength = 300;

/** Counts by these show nothing of an event, and are logged in no tenant. */
const facets = [['Tenant', 'tenant_id'], ['Action', 'action'], ['Outcome', 'outcome']];

/** @param {string} title @param {string} name @param {Filter} search @param {AbortSignal} signal */
async function facet(title, name, search, signal) {
  /** @type {{groups: {key: Record<string, string>, count: number}[], distinct?: number}} */
  const { groups, distinct } = await call('/v1/stats', { query: { ...search, group_by: name, limit: facetSize, distinct: name === 'tenant_id' ? name : '' }, signal });
  return h('section', { 'aria-label': title }, h('h2', {}, distinct ? count(distinct, 'tenant') : title), h('ul', {}, groups.map(({ key, count: n }) => {
    const item = h('li', {}, h('button', { class: 'value', title: key[name], onclick: () => narrow(term(name, key[name])) }, elided(key[name]), h('b', {}, count(n))));
    item.style.setProperty('--share', `${100 * n / groups[0].count}%`);
    return item;
  })));
}

/** @param {string} [text] */
const short = (text = '') => text && h('span', { class: 'short', title: text.slice(0, cellLength) }, text.slice(0, cellLength)) || null;

/** @type {[string, (e: AuditEvent) => import('./dom.js').Child][]} */
const columns = [
  ['Time', (e) => h('time', { title: zone() }, stamp(e.ts))],
  ['Tenant', (e) => h('a', { class: 'name short', href: linkAfresh({ tenant: e.tenant_id, event: e.id }), title: `Open this event in ${e.tenant_id}` }, e.tenant_id)],
  ['Action', (e) => short(e.action)], ['Actor', (e) => short(actor(e))], ['Resource', (e) => short(resource(e))], ['Outcome', outcome],
];

/** @param {AuditEvent} e */
const row = (e) => h('tr', { onclick: (event) => event.target.closest('a') || getSelection()?.toString() || event.currentTarget.querySelector('a').click() },
  columns.map(([title, cell]) => h('td', { 'data-column': title }, h('div', {}, cell(e)))));

export function acrossPage() {
  const overTime = chart(), counts = h('div'), rows = h('tbody'), end = h('div', { class: 'end' }), status = h('div', { role: 'status' });
  const results = h('div', { class: 'found' }, overTime.element, h('aside', { class: 'facets' }, counts), h('section', { class: 'card roster' },
    h('table', { 'aria-label': 'Events of all tenants' }, h('thead', {}, h('tr', {}, columns.map(([title]) => h('th', { scope: 'col', 'data-column': title }, title)))), rows), end));
  const input = h('input', { id: 'q', 'aria-label': 'Search all tenants', placeholder: 'Search all tenants, such as ann@example.com or ip:203.0.113.7', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' });
  let loading = new AbortController();

  /** @param {Filter} search @param {AbortSignal} signal @param {string} [cursor] @returns {Promise<{events: AuditEvent[], warnings?: {detail: string}[]}>} */
  async function list(search, signal, cursor) {
    const page = await call('/v1/events', { query: { ...search, cursor, limit: pageSize }, signal });
    if (!cursor) fill(rows);
    rows.append(...page.events.map(row));
    function more() {
      fill(end, 'Loading…');
      list(search, signal, page.next_cursor).catch((error) => signal.aborted || fill(end, failure(error), action('Try again', more)));
    }
    fill(end, page.next_cursor ? action('Show more', more) : 'No earlier events');
    return page;
  }

  /** The chart would find its start by listing the oldest event, and that would be logged in its tenant. @param {Filter} search @param {AbortSignal} signal @param {string} newest */
  async function plot(search, signal, newest) {
    const from = isInstant(search.from) ? search.from : (await call('/v1/stats', { query: { ...search, interval: 'day' }, signal })).groups[0]?.key.time;
    await overTime.load({ ...search, from: from ?? newest }, signal, newest);
  }

  async function load() {
    loading.abort();
    if (view.page !== 'search') return;
    const { signal } = loading = new AbortController(), search = filter();
    [input.value, input.ariaInvalid, results.hidden] = [view.q, null, true];
    if (!view.q) {
      return fill(status, notice('Search across tenants', h('p', {}, 'Find a person by their address, or any events by the usual terms and by tenant_id.'),
        h('p', {}, 'Each tenant whose events are shown has that in its own log.')));
    }
    fill(status, notice('Searching…'));
    try {
      const { events, warnings = [] } = await list(search, signal);
      fill(status, doubts(warnings, (q) => go({ q })), !events.length && notice('No events match', 'Deleted tenants and the installation’s own log are left out.'));
      if (!events.length) return;
      fill(counts);
      [results.hidden, results.ariaBusy, overTime.element.hidden] = [false, 'true', true];
      await Promise.all([plot(search, signal, events[0].ts), Promise.all(facets.map(([title, name]) => facet(title, name, search, signal))).then((all) => fill(counts, all))])
        .catch((error) => signal.aborted || status.append(failure(`Some counts are left out. ${error.message}`)));
      if (!signal.aborted) results.ariaBusy = 'false';
    } catch (error) {
      if (signal.aborted) return;
      const isMistake = error instanceof Problem && error.status === 400;
      input.ariaInvalid = String(isMistake);
      fill(status, notice(isMistake ? 'The search cannot be run' : 'The events could not be loaded', failure(error), !isMistake && action('Try again', load)));
    }
  }

  /** @param {SubmitEvent} event */
  function onsubmit(event) {
    event.preventDefault();
    if (input.value.trim() === view.q) load();
    else go({ q: input.value.trim() });
  }

  watch(['page', 'q', 'range', 'from', 'to', 'tz'], load);
  return h('div', { class: 'console wide' }, h('h1', { class: 'unseen' }, 'Search across tenants'),
    h('div', { class: 'toolbar' }, h('form', { class: 'search', role: 'search', onsubmit }, icon('search'), input), rangePicker()), status, results);
}
