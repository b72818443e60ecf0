// The events page: it lays out the parts, and loads them when the view changes.

import { analysis } from './analysis.js';
import { call, Problem, sleep } from './api.js';
import { chart } from './chart.js';
import { chooseColumns } from './columns.js';
import { detail } from './detail.js';
import { count, failure, fill, h, icon, notice } from './dom.js';
import { exportDialog } from './export.js';
import { facets } from './facets.js';
import { rangePicker } from './range.js';
import { savedButton } from './saved.js';
import { doubts, searchBox } from './search.js';
import { go, view, watch } from './state.js';
import { table } from './table.js';
import { filter, hidesFuture, horizon, isAhead } from './time.js';

const recountEvery = 5000, maxTailFailures = 8;

/** @param {import('./main.js').Caller} caller */
export function eventsPage(caller) {
  const search = searchBox(load), overTime = chart(), counts = facets(), list = table(), groups = analysis();
  const live = h('button', { class: 'live', onclick: () => go({ live: view.live ? '' : '1', to: '' }) }, h('i'), 'Live');
  const status = h('div', { role: 'status' }), uncounted = h('div'), doubted = h('div', { id: 'warnings', role: 'status' }), ahead = h('div', { id: 'ahead' });
  const modes = h('div', { class: 'modes' });
  const results = h('div', { class: 'results' }, overTime.element, counts.element, h('div', { class: 'answer' }, modes, list.element, groups.element));
  let loading = new AbortController();
  /** Events that are dated in the future are left out, or they would stay on top and stretch the chart. */
  let untilNow = true;
  const shown = () => untilNow ? { ...filter(), to: horizon } : filter();

  /** @param {AbortSignal} signal @returns {Promise<number>} */
  const countAhead = async (signal) => untilNow ? (await call('stats', { query: { ...filter(), from: horizon }, signal })).total : 0;

  /** @param {number} n */
  const showAhead = (n) => fill(ahead, n > 0 && h('p', { class: 'doubt' }, `${count(n, 'more event')} ${n === 1 ? 'is' : 'are'} dated in the future. `,
    h('button', { onclick: () => go({ range: '', from: horizon, live: '' }) }, n === 1 ? 'Show it' : 'Show them')));

  /** @param {AbortSignal} signal @param {string} [newest] */
  async function recount(signal, newest) {
    const outcomes = await Promise.allSettled([overTime.load(shown(), signal, newest), groups.load(shown(), signal), countAhead(signal).then(showAhead), ...counts.load(shown(), signal)]);
    signal.throwIfAborted();
    const failed = outcomes.find((outcome) => outcome.status === 'rejected');
    fill(uncounted, failed && failure(`Some counts are left out. ${failed.reason.message}`));
  }

  /** Follows the feed until the view changes. @param {number} after @param {AbortSignal} signal */
  async function tail(after, signal) {
    for (let failures = 0, stale = false, counted = Date.now(); ;) {
      try {
        const { q, tz, from } = filter();
        const step = await call('feed', { query: { q, tz, after, wait: stale ? recountEvery / 1000 : 30, limit: 1000 }, signal });
        /** @type {import('./api.js').AuditEvent[]} */
        const events = step.events.filter((/** @type {{ts: string}} */ e) => !(Date.parse(e.ts) < Date.parse(from)));
        const listed = events.filter((e) => !(untilNow && isAhead(e)));
        list.prepend(listed);
        if (listed.length) results.classList.remove('empty');
        [after, failures] = [step.next_after, 0];
        // An operator's counts are logged, and must not cause the next ones.
        stale ||= events.some((e) => e.action !== 'super_admin.access');
        fill(status);
        if (stale && Date.now() - counted >= recountEvery) {
          await recount(signal);
          [stale, counted] = [false, Date.now()];
        }
      } catch (error) {
        const passing = error instanceof Problem && (error.status === 0 || error.status >= 429);
        if (!passing || ++failures > maxTailFailures) throw error;
        fill(status, failure(`${error.message}. Reconnecting…`));
      }
      await sleep(250 * 2 ** failures);
    }
  }

  async function load() {
    loading.abort();
    const { signal } = loading = new AbortController();
    live.ariaPressed = String(!!view.live);
    results.ariaBusy = 'true';
    search.mistake();
    for (const note of [uncounted, status, doubted, ahead]) fill(note);
    untilNow = hidesFuture();
    try {
      // The feed's place is taken before the first page, so that no event falls between them.
      const start = view.live && await call('feed', { query: { after: 'latest' }, signal });
      let { newest, warnings } = await list.load(shown(), signal);
      if (!newest && !view.live && await countAhead(signal)) {
        untilNow = false; // there is nothing that they could push aside
        ({ newest, warnings } = await list.load(shown(), signal));
      }
      fill(doubted, doubts(warnings, (q) => go({ q })));
      results.hidden = false;
      results.classList.toggle('empty', !newest);
      await recount(signal, newest);
      results.ariaBusy = 'false';
      if (start) await tail(start.next_after, signal);
    } catch (error) {
      if (signal.aborted) return;
      // What is left on the page belongs to another search, and must not pass for this one's result.
      results.hidden = true;
      if (error instanceof Problem && error.position) search.mistake(error);
      else fill(status, notice('The events could not be loaded', failure(error), h('button', { onclick: load }, 'Try again')));
    }
  }

  watch(['by'], () => {
    /** @param {string} label @param {boolean} pressed @param {() => void} onclick */
    const mode = (label, pressed, onclick) => h('button', { 'aria-pressed': String(pressed), onclick }, label);
    list.element.hidden = !!view.by;
    fill(modes, mode('List', !view.by, () => go({ by: '', distinct: '' })), mode('Analysis', !!view.by, () => go({ by: view.by || 'action' })),
      !view.by && h('button', { class: 'quiet', 'aria-haspopup': 'dialog', onclick: chooseColumns }, 'Columns'));
  });
  watch(['q', 'range', 'from', 'to', 'tz', 'live', 'by', 'distinct', 'columns', 'facets', 'times'], load);
  const limits = [caller.app_id && `app_id:${caller.app_id}`, caller.q].filter(Boolean).join(' ');
  return h('div', { class: 'events' },
    h('h1', { class: 'unseen' }, 'Events'),
    h('div', { class: 'toolbar' }, search.element, rangePicker(), live, savedButton(caller), h('button', { onclick: exportDialog }, icon('download'), 'Export')),
    limits && h('p', { class: 'locked' }, icon('lock'), 'Limited to ', h('code', {}, limits)),
    status, doubted, ahead, uncounted, results, detail());
}
