// The time-range picker.

import { dialog, field, fill, form, h, icon } from './dom.js';
import { go, view, watch } from './state.js';
import { instant, isInstant, ownZone, ranges, stamp, wall, zone } from './time.js';

function label() {
  if (Object.hasOwn(ranges, view.range)) return ranges[view.range][0];
  const [from, to] = [view.from, view.to].map((time) => isInstant(time) ? stamp(time).slice(0, 16) : time);
  if (from && to) return `${from} to ${isInstant(view.from) && isInstant(view.to) ? to.replace(from.slice(0, 11), '') : to}`;
  return from ? `Since ${from}` : to ? `Until ${to}` : 'All time';
}

function choose() {
  const [from, to] = [view.from, view.to].map((time) => h('input', { type: 'datetime-local', step: 1, value: isInstant(time) && wall(time) }));
  const since = h('input', { value: !isInstant(view.from) && view.from, placeholder: 'now-3h', autocapitalize: 'off', spellcheck: 'false' });
  from.oninput = () => { since.value = ''; };
  /** @param {string} name @param {string} range */
  const preset = (name, range) => h('button', { 'aria-pressed': String(name === label()), onclick: () => {
    go({ range, from: '', to: '' });
    box.close();
  } }, name);
  /** @type {HTMLSelectElement} */
  const zones = h('select', { onchange: () => {
    const times = [from, to].map(({ value }) => value && instant(value));
    go({ tz: zones.value });
    [from.value, to.value] = times.map(wall);
  } }, h('option', { value: '' }, `This browser's (${ownZone})`),
  [...new Set(['UTC', zone(), ...Intl.supportedValuesOf('timeZone')])].map((name) => h('option', { selected: name === view.tz }, name)));
  const box = dialog('Time range',
    h('div', { class: 'presets' }, Object.entries(ranges).map(([range, [name]]) => preset(name, range)), preset('All time', '')),
    form('Apply', [field('From', from), field('Or since', since, 'Such as now-3h, now-2w or today. It moves with the clock.'), field('To', to), field('Time zone', zones)], async () => {
      if (!since.value && from.value && to.value && from.value > to.value) throw new Error('The start is after the end.');
      go({ range: '', from: since.value.trim() || from.value && instant(from.value), to: to.value && instant(to.value).replace('.000Z', '.999999999Z'), live: to.value ? '' : view.live });
      box.close();
    }));
}

export function rangePicker() {
  const button = h('button', { class: 'range', 'aria-haspopup': 'dialog', title: 'Time range', onclick: choose });
  watch(['range', 'from', 'to', 'tz'], () => fill(button, icon('clock'), h('span', {}, label())));
  return button;
}
