// The table of events. It loads the next page when its end comes into view.

import { call } from './api.js';
import { badge, count, elided, failure, fill, h, notice } from './dom.js';
import { go, view, watch } from './state.js';
import { stamp, zone } from './time.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */

const pageSize = 100, maxRows = 3000;

/** @param {string} [value] */
const readable = (value = '') => /^id:[0-9a-f]{12,24}$/.test(value) ? '' : value;

/** @param {Record<string, any>} e @returns {string} */
export const actor = (e) => readable(e.actor_email) || readable(e.actor_name) || e.actor_id || e.actor_email || e.actor_name || '';

/** @param {Record<string, any>} e @returns {string} */
export const resource = (e) => readable(e.resource_name) || e.resource_id || e.resource_name || '';

/** @type {Record<string, string>} */
const tones = { success: 'good', denied: 'warning', failure: 'error' };

/** @param {AuditEvent} e */
export const outcome = (e) => badge(e.outcome.replace('_', ' '), tones[e.outcome] ?? 'plain');

/** @param {string} name @param {string} [text] @param {import('./dom.js').Child} [before] */
function cell(name, text = '', before = null) {
  const start = text.slice(0, 300);
  return h('td', { class: name, title: start }, h('div', {}, before, elided(start)));
}

/** @param {AuditEvent} e */
const row = (e) => h('tr', { 'data-id': e.id, tabindex: -1, 'aria-current': e.id === view.event && 'true', onclick: () => go({ event: e.id }) },
  cell('time', stamp(e.ts), h('i', { class: 'dot ' + e.severity, role: 'img', 'aria-label': e.severity, title: e.severity })),
  cell('action', e.action), cell('actor', actor(e)), cell('resource', resource(e), e.resource_type && h('small', {}, e.resource_type.slice(0, 100))),
  h('td', { class: 'outcome' }, outcome(e)), cell('ip', e.ip));

function nothing() {
  if (view.live) return notice('Waiting for events', 'New events that match appear here.');
  if (!(view.q || view.range || view.from || view.to)) return notice('No events yet', 'Send some over HTTP or NATS, or try ', h('code', {}, 'annal import FILE'));
  return notice('No events match', h('p', {}, 'Words match whole words. Use * for a prefix, as in action:user.*'),
    h('button', { onclick: () => go({ q: '', range: '', from: '', to: '' }) }, 'Clear the search and the time range'));
}

export function table() {
  const rows = h('tbody', { onkeydown }), head = h('tr'), end = h('div', { class: 'end' }, 'Loading…');
  /** Loads the next page, if there is one. @type {(() => void) | null} */
  let more = null;
  const observer = new IntersectionObserver((entries) => entries.at(-1)?.isIntersecting && more?.(), { rootMargin: '600px' });

  /** @param {string} id */
  const find = (id) => /** @type {HTMLElement | null} */ (rows.querySelector(`[data-id="${CSS.escape(id)}"]`));

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const current = /** @type {HTMLTableRowElement} */ (event.target);
    const step = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 }[event.key];
    const next = step ? rows.rows[current.sectionRowIndex + step] : event.key === 'Enter' ? current : null;
    if (!next) return;
    event.preventDefault();
    next.focus();
    if (view.event || !step) go({ event: next.dataset.id }, !!view.event);
  }

  /** One row takes the Tab key, and the arrows reach the others. */
  function settle() {
    rows.querySelector('[tabindex="0"]')?.setAttribute('tabindex', '-1');
    rows.rows[0]?.setAttribute('tabindex', '0');
  }

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal @param {string} [cursor] @returns {Promise<string>} the time of the page's newest event */
  async function load(filter, signal, cursor) {
    more = null;
    /** @type {{events: AuditEvent[], next_cursor: string | null}} */
    const page = await call('events', { query: { ...filter, cursor, limit: pageSize }, signal });
    if (!cursor) {
      fill(rows);
      fill(head, [['time', `Time (${zone()})`], ['action', 'Action'], ['actor', 'Actor'], ['resource', 'Resource'], ['outcome', 'Outcome'], ['ip', 'Address']]
        .map(([name, title]) => h('th', { class: name, scope: 'col' }, title)));
    }
    rows.append(...page.events.filter((e) => !view.live || !find(e.id)).map(row));
    head.hidden = !rows.rows.length;
    fill(end, page.next_cursor ? 'Loading…' : rows.rows.length ? 'No earlier events' : nothing());
    const next = () => {
      load(filter, signal, page.next_cursor ?? '').catch((error) => signal.aborted || fill(end, failure(error), h('button', { onclick: next }, 'Try again')));
    };
    if (page.next_cursor && rows.rows.length >= maxRows) {
      fill(end, `The table holds ${count(maxRows)} rows. `, h('button', { onclick: () => {
        fill(rows);
        next();
      } }, 'Show the next ones'));
    } else if (page.next_cursor) {
      more = next;
    }
    settle();
    // Observing anew reports an end that is still in view.
    observer.disconnect();
    observer.observe(end);
    return page.events[0]?.ts ?? '';
  }

  /** @param {AuditEvent[]} events arrived in this order */
  function prepend(events) {
    const fresh = events.filter((e) => !find(e.id)).reverse().map(row);
    if (!fresh.length) return;
    if (head.hidden) fill(end);
    head.hidden = false;
    for (const one of fresh) one.classList.add('fresh');
    rows.prepend(...fresh);
    if (rows.rows.length > maxRows) {
      while (rows.rows.length > maxRows) rows.deleteRow(-1);
      more = null;
      fill(end, `These are the latest ${count(maxRows)}. Turn Live off to go further back.`);
    }
    settle();
  }

  watch(['event'], () => {
    const previous = /** @type {HTMLElement | null} */ (rows.querySelector('[aria-current]'));
    previous?.removeAttribute('aria-current');
    if (view.event) find(view.event)?.setAttribute('aria-current', 'true');
    else if (!document.activeElement?.matches('input')) previous?.focus({ preventScroll: true });
  });
  return { element: h('section', { class: 'card list' }, h('table', { 'aria-label': 'Events. Arrow keys move, and Enter opens one.' }, h('thead', {}, head), rows), end), load, prepend };
}
