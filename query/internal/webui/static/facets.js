// The most common values of a few fields, with their counts.

import { call } from './api.js';
import { count, elided, fill, h, iconButton } from './dom.js';
import { narrow, term } from './state.js';
import { actor, resource } from './table.js';

/** @typedef {Record<string, string>} Key */

/** @type {[string, string[], (key: Key) => string][]} */
const kinds = [
  ['Action', ['action'], (key) => key.action],
  ['Actor', ['actor_id', 'actor_email'], actor],
  ['Outcome', ['outcome'], (key) => key.outcome],
  ['Resource type', ['resource_type'], (key) => key.resource_type],
  ['Resource', ['resource_id', 'resource_name'], resource],
];
const few = 6, many = 30;

/** @param {string} title @param {string[]} fields @param {(key: Key) => string} label */
function facet(title, fields, label) {
  const element = h('section', { 'aria-label': title });
  /** @type {{key: Key, count: number}[]} */
  let groups = [];
  let shown = few;

  /** @param {(typeof groups)[number]} group */
  function row({ key, count: n }) {
    const terms = fields.filter((name) => key[name]).map((name) => term(name, key[name]));
    const item = h('li', {}, h('button', { class: 'value', title: label(key), onclick: () => narrow(terms.join(' ')) }, elided(label(key)), h('b', {}, count(n))),
      iconButton('minus', 'Leave out ' + label(key), () => narrow(terms.length > 1 ? `-(${terms.join(' ')})` : '-' + terms[0])));
    item.style.setProperty('--share', `${100 * n / groups[0].count}%`);
    return item;
  }

  function draw() {
    element.hidden = groups.length === 0;
    fill(element, h('h2', {}, title), h('ul', {}, groups.slice(0, shown).map(row)), groups.length > few && h('button', { class: 'quiet more', onclick: () => {
      shown = few + many - shown;
      draw();
      /** @type {HTMLElement} */ (element.lastChild).focus();
    } }, shown === few ? 'Show more' : 'Show fewer'));
  }

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal */
  async function load(filter, signal) {
    ({ groups } = await call('stats', { query: { ...filter, group_by: fields.join(), limit: many + 1 }, signal }).catch((error) => {
      element.hidden ||= !signal.aborted;
      throw error;
    }));
    groups = groups.filter(({ key }) => label(key));
    draw();
  }
  return { element, load };
}

export function facets() {
  const all = kinds.map((kind) => facet(...kind));
  const element = h('details', { class: 'facets' }, h('summary', {}, 'Filter by action, actor, outcome or resource'), all.map((one) => one.element));
  const wide = matchMedia('(min-width: 1000px)');
  element.open = wide.matches;
  wide.onchange = () => { element.open = wide.matches; };

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal */
  const load = (filter, signal) => all.map((one) => one.load(filter, signal));
  return { element, load };
}
