// The events in groups: by one or two fields, and with the distinct values of another.

import { call } from './api.js';
import { count, field, fill, form, h } from './dom.js';
import { checkCountable, fieldInput } from './fields.js';
import { doubts } from './search.js';
import { fieldList, go, groupTerm, keyValue, narrow, view, watch } from './state.js';

const maxRows = 100, longest = 300, colouredRows = 5;

/** @typedef {{key: Record<string, string>, count: number, distinct?: number}} Group */

/** @param {Group} group @param {number} place @param {string[]} fields @param {number} most */
function row({ key, count: n, distinct }, place, fields, most) {
  const terms = fields.map((name) => groupTerm(name, keyValue(key, name)));
  const bar = h('i', { class: place < colouredRows ? 'layer' + place : 'others' });
  bar.style.setProperty('--share', `${100 * n / most}%`);
  const list = () => {
    narrow(terms.join(' '));
    go({ by: '', distinct: '' }, true);
  };
  return h('tr', {},
    fields.map((name, i) => h('td', {}, h('button', { title: 'Show only this ' + name, onclick: () => narrow(terms[i]) }, keyValue(key, name).slice(0, longest) || '(none)'))),
    h('td', { class: 'number' }, h('button', { title: 'List these events', onclick: list }, count(n))),
    distinct !== undefined && h('td', { class: 'number' }, count(distinct)), h('td', { class: 'share' }, bar));
}

export function analysis() {
  const [first, second, distinct] = ['', 'Optional', 'Optional'].map((placeholder) => fieldInput('', placeholder));
  first.input.required = true;
  const result = h('div');
  const controls = form('Count', [field('Group by', first.element), field('Then by', second.element), field('Count distinct', distinct.element)], async () => {
    const by = fieldList(`${first.input.value},${second.input.value}`).join(), counted = distinct.input.value.trim();
    await Promise.all([by, counted].map(checkCountable));
    go({ by, distinct: counted });
  });
  const element = h('section', { class: 'card analysis', 'aria-label': 'Analysis' }, controls, result);
  watch(['by', 'distinct'], () => {
    const [one = '', ...more] = fieldList(view.by);
    element.hidden = !view.by;
    [first.input.value, second.input.value, distinct.input.value] = [one, more.join(), view.distinct];
  });

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal */
  async function load(filter, signal) {
    if (!view.by) return fill(result);
    const fields = fieldList(view.by), counted = view.distinct;
    /** @type {{total: number, distinct?: number, groups: Group[], warnings?: (import('./search.js').Warning & {position?: number})[]}} */
    const reply = await call('stats', { query: { ...filter, group_by: view.by, distinct: counted, limit: maxRows }, signal }).catch((error) => {
      if (!signal.aborted) fill(result);
      throw error;
    });
    const beyond = reply.groups.reduce((rest, group) => rest - group.count, reply.total);
    fill(result, doubts(reply.warnings?.filter(({ position }) => !position), () => {}), // those about the search are above
      h('table', {},
        h('thead', {}, h('tr', {}, fields.map((name) => h('th', { scope: 'col' }, name)), h('th', { scope: 'col', class: 'number' }, 'Events'),
          !!counted && h('th', { scope: 'col', class: 'number' }, 'Distinct ' + counted), h('th', { class: 'share' }, h('span', { class: 'unseen' }, 'Share')))),
        h('tbody', {}, reply.groups.map((group, i) => row(group, i, fields, reply.groups[0].count)))),
      h('p', { class: 'hint' }, count(reply.total, 'event'), counted && `, with ${count(reply.distinct ?? 0, 'distinct value')} of ${counted}`, '.',
        beyond > 0 && ` ${count(beyond)} are in groups beyond these ${maxRows}.`));
  }
  return { element, load };
}
