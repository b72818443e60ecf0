// The time-range picker.

import { checkbox, dialog, field, fill, form, h, icon } from './dom.js';
import { go, view, watch } from './state.js';
import { instant, ranges, stamp, wall } from './time.js';

function label() {
  if (Object.hasOwn(ranges, view.range)) return ranges[view.range][0];
  const [from, to] = [view.from, view.to].map((time) => stamp(time).slice(0, 16));
  if (from && to) return `${from} to ${to.replace(from.slice(0, 11), '')}`;
  return from ? `Since ${from}` : to ? `Until ${to}` : 'All time';
}

function choose() {
  const [from, to] = [view.from, view.to].map((time) => h('input', { type: 'datetime-local', step: 1, value: wall(time) }));
  /** @param {string} name @param {string} range */
  const preset = (name, range) => h('button', { 'aria-pressed': String(name === label()), onclick: () => {
    go({ range, from: '', to: '' });
    box.close();
  } }, name);
  /** @type {HTMLInputElement} */
  const utc = h('input', { type: 'checkbox', checked: view.tz === 'UTC', onchange: () => {
    const times = [from, to].map(({ value }) => value && instant(value));
    go({ tz: utc.checked ? 'UTC' : '' });
    [from.value, to.value] = times.map(wall);
  } });
  const box = dialog('Time range',
    h('div', { class: 'presets' }, Object.entries(ranges).map(([range, [name]]) => preset(name, range)), preset('All time', '')),
    form('Apply', [field('From', from), field('To', to), checkbox('Show times in UTC', utc)], async () => {
      if (from.value && to.value && from.value > to.value) throw new Error('The start is after the end.');
      go({ range: '', from: from.value && instant(from.value), to: to.value && instant(to.value).replace('.000Z', '.999999999Z'), live: to.value ? '' : view.live });
      box.close();
    }));
}

export function rangePicker() {
  const button = h('button', { class: 'range', 'aria-haspopup': 'dialog', title: 'Time range', onclick: choose });
  watch(['range', 'from', 'to', 'tz'], () => fill(button, icon('clock'), h('span', {}, label())));
  return button;
}
