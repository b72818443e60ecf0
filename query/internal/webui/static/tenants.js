// The console's list of tenants.

import { call } from './api.js';
import { action, select } from './cards.js';
import { badge, count, dialog, failure, field, fill, form, h, icon, notice } from './dom.js';
import { duration, overview } from './pipeline.js';
import { go, view, watch } from './state.js';
import { linkAfresh } from './switcher.js';
import { stamp } from './time.js';

/**
 * @typedef {{id: string, plan: string, privacy: string, events: number, last_event_at: string | null, retention_days: number, auto_delete: boolean, holds: number,
 *   problems: string[], verification_failing_since?: string, paused_destinations: number, deleted_at?: string, remove_at?: string}} Tenant
 */

const pageSize = 100, typingPause = 150;

/** @param {string} time */
function ago(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  return h('time', { datetime: time, title: stamp(time) }, seconds < 60 ? 'Just now' : duration(seconds) + ' ago');
}

/** @param {Tenant} t */
function health(t) {
  /** @param {string} page @param {HTMLElement} sign @param {string} [title] */
  const to = (page, sign, title) => h('a', { href: linkAfresh({ tenant: t.id, page }), title }, sign);
  return [
    t.verification_failing_since && to('verification', badge('Does not verify', 'error'), 'Since ' + stamp(t.verification_failing_since)),
    t.paused_destinations > 0 && to('destinations', badge(count(t.paused_destinations, 'paused destination'), 'warning')),
    t.remove_at && badge('Deleted; data goes ' + stamp(t.remove_at).slice(0, 16), 'plain'),
    !t.problems.length && !t.remove_at && h('span', { class: 'hint' }, 'None'),
  ];
}

/** Each has its title, its order if it has one, and its cell. @type {[string, string, (t: Tenant) => import('./dom.js').Child | import('./dom.js').Child[]][]} */
const columns = [
  ['Tenant', 'id', (t) => h('a', { class: 'name', href: linkAfresh({ tenant: t.id }) }, t.id)],
  ['Plan', '', (t) => [t.plan, t.privacy === 'strict' && badge('strict', 'plain')]],
  ['Events', 'events', (t) => count(t.events)],
  ['Last event', 'last_event_at', (t) => t.last_event_at ? ago(t.last_event_at) : h('span', { class: 'hint' }, 'Never')],
  ['Retention', '', (t) => [t.retention_days && t.auto_delete ? count(t.retention_days, 'day') : 'For ever', t.holds > 0 && badge(count(t.holds, 'hold'), 'plain')]],
  ['Problems', 'problems', health],
];

/** @param {Tenant} t */
const row = (t) => h('tr', {}, columns.map(([title, , cell]) => h('td', { 'data-column': title }, h('div', {}, cell(t)))));

function create() {
  const id = h('input', { required: true, maxlength: 64, autocapitalize: 'off' }), plan = select(['enterprise', 'business', 'starter', 'free']), privacy = select(['standard', 'strict']);
  const box = dialog('New tenant', form('Create', [field('Id', id, 'Letters, digits, _ and -. It can never be changed.'), field('Plan', plan), field('Privacy', privacy)], async () => {
    const made = await call('/v1/tenants', { body: { id: id.value.trim(), plan: plan.value, privacy: privacy.value } });
    box.close();
    location.hash = linkAfresh({ tenant: made.id, page: 'keys' });
  }));
}

/** @param {import('./main.js').Caller} caller */
export function tenantsPage(caller) {
  const head = h('tr'), rows = h('tbody'), end = h('div', { class: 'end', role: 'status' }, 'Loading…'), stale = h('div');
  const table = h('table', { 'aria-label': 'Tenants' }, h('thead', {}, head), rows);
  let by = 'events', isDescending = true, typing = 0, loading = new AbortController();
  const input = h('input', { type: 'search', 'aria-label': 'Find a tenant', placeholder: 'Find a tenant', maxlength: 64, autocapitalize: 'off', spellcheck: 'false', oninput: () => {
    clearTimeout(typing);
    typing = setTimeout(() => input.isConnected && go({ q: input.value.trim() }, true), typingPause);
  } });
  const onlyProblems = h('button', { onclick: () => go({ page: view.page === 'problems' ? '' : 'problems' }) }, 'Only with problems');

  /** @param {string} order */
  function sort(order) {
    [by, isDescending] = [order, order === by ? !isDescending : order !== 'id'];
    for (const [i, [, own]] of columns.entries()) head.children[i].ariaSort = own !== by ? null : isDescending ? 'descending' : 'ascending';
    load();
  }

  /** @param {string} [cursor] */
  async function load(cursor) {
    loading.abort();
    const { signal } = loading = new AbortController(), problems = view.page === 'problems';
    onlyProblems.ariaPressed = String(problems);
    try {
      /** @type {{tenants: Tenant[], total: number, next_cursor: string | null, stale?: boolean}} */
      const page = await call('/v1/tenants', { query: { q: view.q, problems: String(problems), order: `${by}:${isDescending ? 'desc' : 'asc'}`, limit: pageSize, cursor }, signal });
      if (!cursor) fill(rows);
      rows.append(...page.tenants.map(row));
      table.hidden = !rows.rows.length;
      fill(stale, page.stale && failure('A stage does not answer, so the events and their times may be behind.'));
      fill(end, table.hidden ? notice(view.q ? 'No tenant matches' : problems ? 'No tenant has a problem' : 'There are no tenants') : `${count(rows.rows.length)} of ${count(page.total, 'tenant')} `,
        page.next_cursor && action('Show more', () => load(page.next_cursor ?? '')));
    } catch (error) {
      if (signal.aborted) return;
      table.hidden = !cursor;
      fill(end, failure(error), action('Try again', () => load(cursor)));
    }
  }

  fill(head, columns.map(([title, order]) => h('th', { scope: 'col', 'data-column': title, 'aria-sort': order === by && 'descending' },
    order ? h('button', { class: 'quiet', onclick: () => sort(order) }, title) : title)));
  watch(['q', 'page'], () => {
    if (view.page === 'search') return;
    if (input.value.trim() !== view.q) input.value = view.q;
    load();
  });
  return h('div', { class: 'console' }, h('h1', { class: 'unseen' }, 'Tenants'), overview(),
    h('div', { class: 'toolbar' }, h('div', { class: 'search' }, icon('search'), input), onlyProblems, caller.kind === 'operator' && action('New tenant', create)),
    stale, h('section', { class: 'card roster' }, table, end));
}
