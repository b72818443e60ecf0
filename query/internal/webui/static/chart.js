// Events over time, stacked by severity. Dragging, or Enter on a bar, zooms.

import { call } from './api.js';
import { count, fill, h } from './dom.js';
import { go, narrow, view } from './state.js';
import { day, hour, minute, stamp, zone } from './time.js';

const severities = ['info', 'warning', 'error'];

/** Each width of a bar is a number of the server's buckets. @type {[string, number, number[]][]} */
const widths = [['minute', minute, [1, 2, 5, 10, 15, 30]], ['hour', hour, [1, 2, 3, 6, 12]], ['day', day, [1, 2]], ['week', 7 * day, [1]], ['month', 31 * day, [1, 3, 6, 12, 36, 120]]];
const steps = widths.flatMap(([interval, length, multiples]) => multiples.map((buckets) => ({ interval, buckets, length: length * buckets })));

/** @typedef {{start: number, end: number, counts: number[], total: number}} Bar */

/** @param {{key: Record<string, string>, count: number}[]} groups @param {(typeof steps)[number]} step @param {number} end */
function toBars(groups, { interval, buckets }, end) {
  /** @type {Bar[]} */
  const bars = [];
  let last = '', seen = 0;
  for (const { key, count } of groups) {
    // Bars of minutes and hours start on round times of the zone's own clock.
    const place = interval === 'minute' ? +key.time.slice(14, 16) : interval === 'hour' ? +key.time.slice(11, 13) : seen;
    if (key.time !== last) {
      const start = Date.parse(key.time), previous = bars.at(-1);
      if (!previous || place % buckets === 0) {
        if (previous) previous.end = start;
        bars.push({ start, end, counts: [0, 0, 0], total: 0 });
      }
      [last, seen] = [key.time, seen + 1];
    }
    const bar = bars[bars.length - 1];
    bar.counts[Math.max(0, severities.indexOf(key.severity))] += count;
    bar.total += count;
  }
  return bars;
}

/** The next round number, whose half is whole too. @param {number} n */
function ceiling(n) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return unit * ([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((m) => m * unit >= n && m * unit % 2 === 0) ?? 10);
}

/** @param {Bar[]} bars @param {string} interval */
function ticks(bars, interval) {
  const span = bars[bars.length - 1].start - bars[0].start;
  /** @type {Intl.DateTimeFormatOptions} */
  const date = { month: 'short', day: 'numeric' }, clock = /** @type {const} */ ({ hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
  const parts = span > 300 * day ? /** @type {const} */ ({ month: 'short', year: 'numeric' }) : span > 5 * day ? date : interval === 'minute' ? clock : { ...date, ...clock };
  const format = new Intl.DateTimeFormat('en', { ...parts, timeZone: zone() }), every = Math.ceil(bars.length / (innerWidth < 700 ? 4 : 8));
  const labels = bars.map((bar) => format.format(bar.start));
  // A label stands where its day or month begins.
  let next = labels[1] === labels[0] ? 1 : 0;
  return labels.map((label, i) => {
    const shown = i >= next && label !== labels[i - 1] && i <= bars.length - every / 2;
    if (shown) next = i + every;
    return h('span', {}, shown && label);
  });
}

/** @param {Bar[]} bars @param {string} interval */
function plot(bars, interval) {
  const top = ceiling(Math.max(...bars.map((bar) => bar.total)));
  const tip = h('div', { class: 'tip', role: 'status' });
  const columns = bars.map((bar) => h('div', {}, bar.counts.map((n, i) => {
    const part = n > 0 && h('i', { class: severities[i] });
    if (part) part.style.height = `${100 * n / top}%`;
    return part;
  })));
  let at = -1, anchor = -1;
  const selection = () => [Math.min(at, anchor < 0 ? at : anchor), Math.max(at, anchor)];

  /** @param {number} index is -1 for none */
  function point(index) {
    at = index;
    const [first, last] = selection();
    columns.forEach((column, i) => column.classList.toggle('chosen', i >= first && i <= last));
    if (at < 0) return fill(tip);
    const chosen = bars.slice(first, last + 1);
    fill(tip, h('b', {}, `${stamp(bars[first].start).slice(0, 16)} to ${stamp(bars[last].end).slice(0, 16)}`),
      severities.map((name, i) => h('span', {}, h('i', { class: 'dot ' + name }), `${count(chosen.reduce((sum, bar) => sum + bar.counts[i], 0))} ${name} `)));
    tip.classList.toggle('left', at > bars.length / 2);
  }

  function zoom() {
    const [first, last] = selection();
    anchor = -1;
    if (first >= 0) go({ range: '', live: '', from: new Date(bars[first].start).toISOString(), to: new Date(bars[last].end - 1).toISOString().replace('Z', '999999Z') });
  }

  const clamp = (/** @type {number} */ index) => Math.max(0, Math.min(bars.length - 1, index));
  const under = (/** @type {PointerEvent} */ event) => clamp(Math.floor((event.clientX - area.getBoundingClientRect().left) / area.clientWidth * bars.length));
  const leave = () => point(anchor = -1);
  /** @type {HTMLElement} */
  const area = h('div', {
    class: 'bars', tabindex: 0, role: 'application', 'aria-label': 'Events over time. Arrow keys choose a bar, Shift extends the choice, and Enter zooms.',
    onpointerdown: (event) => {
      area.setPointerCapture(event.pointerId);
      point(anchor = under(event));
    },
    onpointermove: (event) => point(under(event)), onpointerup: () => anchor >= 0 && zoom(), onpointerleave: leave, onpointercancel: leave, onblur: leave,
    onkeydown: (/** @type {KeyboardEvent} */ event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (event.key === 'Enter') zoom();
      if (!step) return;
      anchor = !event.shiftKey ? -1 : anchor < 0 ? at : anchor;
      point(clamp(at + step));
    },
  }, columns);
  const scale = [top, top / 2, 0].map((n) => h('span', {}, n.toLocaleString('en', { notation: 'compact' })));
  return [h('div', { class: 'scale', 'aria-hidden': 'true' }, scale), area, h('div', { class: 'ticks', 'aria-hidden': 'true' }, ticks(bars, interval)), tip];
}

export function chart() {
  const heading = h('header', {}, h('h2', {}, 'Loading…')), body = h('div', { class: 'plot' });
  const element = h('section', { class: 'card chart', 'aria-label': 'Events over time' }, heading, body);

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal @param {string} [newest] is the latest event's time, if it is known */
  async function draw(filter, signal, newest) {
    /** @param {string} order @returns {Promise<string | undefined>} */
    const edge = async (order) => (await call('events', { query: { ...filter, order, limit: 1 }, signal })).events[0]?.ts;
    newest ??= await edge('desc');
    element.hidden = !newest;
    if (!newest) return;
    const from = filter.from || (await edge('asc') ?? newest);
    const to = filter.to || (filter.from && Date.parse(newest) < Date.now() ? new Date().toISOString() : newest);
    const room = innerWidth < 700 ? 48 : 130;
    const step = steps.find(({ length }) => (Date.parse(to) - Date.parse(from)) / length <= room) ?? steps[steps.length - 1];
    const { total, groups } = await call('stats', { query: { ...filter, from, to, group_by: 'severity', interval: step.interval }, signal });
    const bars = toBars(groups, step, Date.parse(to) + 1);
    fill(heading, h('h2', { id: 'total', 'aria-live': 'polite' }, count(total, 'event')),
      h('span', { class: 'hint' }, `${count(step.buckets, step.interval)} a bar. Drag to zoom.`),
      (view.from || view.to) && h('button', { class: 'quiet', onclick: () => go({ from: '', to: '' }) }, 'Reset zoom'),
      h('div', { class: 'legend' }, severities.map((name, i) => h('button', { class: 'quiet', title: 'Show only ' + name, onclick: () => narrow('severity:' + name) },
        h('i', { class: 'dot ' + name }), name, h('b', {}, count(bars.reduce((sum, bar) => sum + bar.counts[i], 0)))))));
    fill(body, bars.length ? plot(bars, step.interval) : []);
  }

  /** @type {typeof draw} */
  const load = (filter, signal, newest) => draw(filter, signal, newest).catch((error) => {
    element.hidden ||= !signal.aborted;
    throw error;
  });
  return { element, load };
}
