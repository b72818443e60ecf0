// The table of events. It loads the next page when its end comes into view.

import { call } from './api.js';
import { cells, headings, refreshAges } from './columns.js';
import { count, failure, fill, h, notice } from './dom.js';
import { isWhiteLabel } from './look.js';
import { go, view, watch } from './state.js';

export { outcome } from './columns.js';
export { actor, resource } from './sentence.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */

const pageSize = 100, maxRows = 3000, refreshAgesEvery = 15_000;

/** @param {AuditEvent} e */
const row = (e) => h('tr', { 'data-id': e.id, tabindex: -1, 'aria-current': e.id === view.event && 'true', onclick: () => go({ event: e.id }) }, cells(e));

/** What stands in place of an empty table. It must not pass for a clean log unless it is one. @param {boolean} doubted @param {boolean} elsewhere */
function nothing(doubted, elsewhere) {
  if (doubted) return notice('No events match the search as it is written', h('p', {}, 'It may not mean what you meant. See the note above.'));
  if (view.live) return notice('Waiting for events', 'New events that match appear here.');
  if (elsewhere) {
    return notice('No events match in this time range', h('p', {}, 'Some do at other times.'), h('button', { onclick: () => go({ range: '', from: '', to: '' }) }, 'Search all time'));
  }
  if (!(view.q || view.range || view.from || view.to)) return notice('No events yet', !isWhiteLabel() && h('p', {}, 'Send some over HTTP or NATS, or try ', h('code', {}, 'annal import FILE')));
  return notice('No events match', h('p', {}, 'Words match whole words. Use * for a prefix, as in action:user.*'),
    h('button', { onclick: () => go({ q: '', range: '', from: '', to: '' }) }, 'Clear the search and the time range'));
}

/** @param {import('./time.js').Filter} filter @param {AbortSignal} signal */
async function matchesElsewhere({ q, tz }, signal) {
  if (view.live || !(view.range || view.from || view.to)) return false;
  const page = await call('events', { query: { q, tz, limit: 1 }, signal }).catch(() => null); // it is only a hint
  signal.throwIfAborted();
  return page?.events.length > 0;
}

export function table() {
  const rows = h('tbody'), head = h('tr'), end = h('div', { class: 'end' }, 'Loading…');
  /** Loads the next page, if there is one. @type {(() => void) | null} */
  let more = null;
  const observer = new IntersectionObserver((entries) => entries.at(-1)?.isIntersecting && more?.(), { rootMargin: '600px' });

  /** @param {string} id */
  const find = (id) => /** @type {HTMLElement | null} */ (rows.querySelector(`[data-id="${CSS.escape(id)}"]`));

  /** j and k work wherever nothing is being typed. The arrows and Enter have other uses outside the table. @param {KeyboardEvent} event */
  function onkeydown(event) {
    const target = /** @type {HTMLElement} */ (event.target), inTable = rows.contains(target);
    if (event.ctrlKey || event.metaKey || event.altKey || !rows.offsetParent || target.closest('input, select, textarea') || document.querySelector('dialog')) return;
    const current = /** @type {HTMLTableRowElement | null} */ (inTable ? target.closest('tr') : rows.querySelector('[aria-current]'));
    const step = { j: 1, k: -1, ...inTable && { ArrowDown: 1, ArrowUp: -1 } }[event.key];
    const next = step ? rows.rows[current ? current.sectionRowIndex + step : 0] : inTable && event.key === 'Enter' ? current : null;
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

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal @param {string} [cursor] */
  async function load(filter, signal, cursor) {
    more = null;
    /** @type {{events: AuditEvent[], next_cursor: string | null, warnings?: import('./search.js').Warning[]}} */
    const page = await call('events', { query: { ...filter, cursor, limit: pageSize }, signal });
    const elsewhere = !cursor && !page.events.length && !page.warnings && await matchesElsewhere(filter, signal);
    if (!cursor) {
      fill(rows);
      fill(head, headings());
    }
    rows.append(...page.events.filter((e) => !view.live || !find(e.id)).map(row));
    head.hidden = !rows.rows.length;
    fill(end, page.next_cursor ? 'Loading…' : rows.rows.length ? 'No earlier events' : nothing(!!page.warnings, elsewhere));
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
    return { newest: page.events[0]?.ts ?? '', warnings: page.warnings };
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

  addEventListener('keydown', onkeydown);
  setInterval(() => refreshAges(rows), refreshAgesEvery);
  watch(['event'], () => {
    const previous = /** @type {HTMLElement | null} */ (rows.querySelector('[aria-current]'));
    previous?.removeAttribute('aria-current');
    if (view.event) find(view.event)?.setAttribute('aria-current', 'true');
    else if (!document.activeElement?.matches('input')) previous?.focus({ preventScroll: true });
  });
  return { element: h('section', { class: 'card list' }, h('table', { 'aria-label': 'Events. Arrow keys move, and Enter opens one.' }, h('thead', {}, head), rows), end), load, prepend };
}
