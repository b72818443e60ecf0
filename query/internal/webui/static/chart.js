// Events over time, stacked by severity or by the top values of an analysis. Dragging, or Enter on a bar, zooms.

import { call } from './api.js';
import { count, fill, h } from './dom.js';
import { fieldList, go, groupTerm, keyValue, narrow, view } from './state.js';
import { day, hour, isInstant, minute, stamp, zone } from './time.js';

const severities = ['info', 'warning', 'error'];
const topValues = 5;

/** Each width of a bar is a number of the server's buckets. @type {[string, number, number[]][]} */
const widths = [['minute', minute, [1, 2, 5, 10, 15, 30]], ['hour', hour, [1, 2, 3, 6, 12]], ['day', day, [1, 2]], ['week', 7 * day, [1]], ['month', 31 * day, [1, 3, 6, 12, 36, 120]]];
const steps = widths.flatMap(([interval, length, multiples]) => multiples.map((buckets) => ({ interval, buckets, length: length * buckets })));

/** @typedef {{start: number, end: number, counts: number[], total: number}} Bar */

/** @typedef {{key: Record<string, string>, count: number}} Group */
/** A layer is one colour of the bars. @typedef {{name: string, tone: string, terms: string}} Layer */
/** @typedef {{total: number, layers: Layer[], cells: {time: string, layer: number, count: number}[]}} Stack has its cells in order of time */
/** @typedef {(query: {group_by?: string, limit?: number}) => Promise<{total: number, groups: Group[]}>} Counter */

/** @param {Counter} counted @returns {Promise<Stack>} */
async function bySeverity(counted) {
  const { total, groups } = await counted({ group_by: 'severity' });
  return { total, layers: severities.map((name) => ({ name, tone: name, terms: 'severity:' + name })),
    cells: groups.map(({ key, count }) => ({ time: key.time, layer: Math.max(0, severities.indexOf(key.severity)), count })) };
}

/** The last layer is all that the top values leave. @param {Counter} counted @param {string[]} fields @returns {Promise<Stack>} */
async function byTopValues(counted, fields) {
  const [top, all] = await Promise.all([counted({ group_by: fields.join(), limit: topValues }), counted({})]);
  // Every bucket has the same groups, in the same order.
  const first = top.groups.filter(({ key }) => key.time === top.groups[0].key.time);
  const layers = first.map(({ key }, i) => ({ name: fields.map((name) => keyValue(key, name) || '(none)').join(' · '), tone: 'layer' + i,
    terms: fields.map((name) => groupTerm(name, keyValue(key, name))).join(' ') }));
  const cells = all.groups.flatMap(({ key: { time }, count }, bucket) => {
    const parts = top.groups.slice(bucket * first.length, (bucket + 1) * first.length).map((group) => group.count);
    return [...parts, Math.max(0, parts.reduce((rest, n) => rest - n, count))].map((n, layer) => ({ time, layer, count: n }));
  });
  if (cells.some((cell) => cell.layer === first.length && cell.count)) layers.push({ name: 'Others', tone: 'others', terms: layers.map(({ terms }) => `-(${terms})`).join(' ') });
  return { total: all.total, layers, cells: cells.filter((cell) => cell.layer < layers.length) };
}

/** @param {Stack} stack @param {(typeof steps)[number]} step @param {number} end */
function toBars({ layers, cells }, { interval, buckets }, end) {
  /** @type {Bar[]} */
  const bars = [];
  let last = '', seen = 0;
  for (const { time, layer, count } of cells) {
    // Bars of minutes and hours start on round times of the zone's own clock.
    const place = interval === 'minute' ? +time.slice(14, 16) : interval === 'hour' ? +time.slice(11, 13) : seen;
    if (time !== last) {
      const start = Date.parse(time), previous = bars.at(-1);
      if (!previous || place % buckets === 0) {
        if (previous) previous.end = start;
        bars.push({ start, end, counts: layers.map(() => 0), total: 0 });
      }
      [last, seen] = [time, seen + 1];
    }
    const bar = bars[bars.length - 1];
    bar.counts[layer] += count;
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
  const format = new Intl.DateTimeFormat('en', { ...parts, timeZone: zone() }), isNarrow = innerWidth < 700, every = Math.ceil(bars.length / (isNarrow ? 4 : 8));
  const roomForLabel = isNarrow ? every : every / 2;
  const labels = bars.map((bar) => format.format(bar.start));
  // A label stands where its day or month begins.
  let next = labels[1] === labels[0] ? 1 : 0;
  return labels.map((label, i) => {
    const shown = i >= next && label !== labels[i - 1] && i <= bars.length - roomForLabel;
    if (shown) next = i + every;
    return h('span', {}, shown && label);
  });
}

/** @param {Bar[]} bars @param {Layer[]} layers @param {string} interval */
function plot(bars, layers, interval) {
  const top = ceiling(Math.max(...bars.map((bar) => bar.total)));
  const tip = h('div', { class: 'tip', role: 'status' });
  const columns = bars.map((bar) => h('div', {}, bar.counts.map((n, i) => {
    const part = n > 0 && h('i', { class: layers[i].tone });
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
      layers.map(({ name, tone }, i) => h('span', {}, h('i', { class: 'dot ' + tone }), `${count(chosen.reduce((sum, bar) => sum + bar.counts[i], 0))} ${name.slice(0, 60)} `)));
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
    // Only the server reads a time such as now-1h. There the events themselves give the edge.
    const from = isInstant(filter.from) ? filter.from : await edge('asc') ?? newest;
    const to = isInstant(filter.to) ? filter.to : filter.from && !view.to && Date.parse(newest) < Date.now() ? new Date().toISOString() : newest;
    const room = innerWidth < 700 ? 48 : 130;
    const step = steps.find(({ length }) => (Date.parse(to) - Date.parse(from)) / length <= room) ?? steps[steps.length - 1];
    /** @type {Counter} */
    const counted = (query) => call('stats', { query: { ...filter, from, to, interval: step.interval, ...query }, signal });
    const stack = await (view.by ? byTopValues(counted, fieldList(view.by)) : bySeverity(counted));
    const { total, layers } = stack, bars = toBars(stack, step, Date.parse(to) + 1);
    fill(heading, h('h2', { id: 'total', 'aria-live': 'polite' }, count(total, 'event')),
      h('span', { class: 'hint' }, `${count(step.buckets, step.interval)} a bar. Drag to zoom.`),
      (view.from || view.to) && h('button', { class: 'quiet', onclick: () => go({ from: '', to: '' }) }, 'Reset zoom'),
      h('div', { class: 'legend' }, layers.map(({ name, tone, terms }, i) => h('button', { class: 'quiet', title: 'Show only ' + name.slice(0, 300), onclick: () => narrow(terms) },
        h('i', { class: 'dot ' + tone }), h('span', {}, name.slice(0, 300)), h('b', {}, count(bars.reduce((sum, bar) => sum + bar.counts[i], 0)))))));
    fill(body, bars.length ? plot(bars, layers, step.interval) : []);
  }

  /** @type {typeof draw} */
  const load = (filter, signal, newest) => draw(filter, signal, newest).catch((error) => {
    element.hidden ||= !signal.aborted;
    throw error;
  });
  return { element, load };
}
