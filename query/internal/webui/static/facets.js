// The most common values of a few fields, with their counts.

import { call } from './api.js';
import { breakable } from './columns.js';
import { count, dialog, elided, field, fill, form, h, iconButton } from './dom.js';
import { checkCountable, fieldInput } from './fields.js';
import { resource } from './sentence.js';
import { fieldList, go, keyValue, narrow, term, view, watch } from './state.js';

/** @typedef {Record<string, string>} Key */

/** @type {[string, string[], (key: Key) => string][]} */
const kinds = [
  ['Action', ['action'], (key) => key.action],
  ['Actor', ['actor'], (key) => key.actor],
  ['Outcome', ['outcome'], (key) => key.outcome],
  ['Address', ['ip'], (key) => key.ip],
  ['Resource type', ['resource_type'], (key) => key.resource_type],
  ['Resource', ['resource_id', 'resource_name'], resource],
];
const few = 6, many = 30, maxOwn = 8;
/** A tenant runs four queries at a time, and those that wait too long for their turn are refused. */
const atATime = 2;

/** @param {string} title @param {string[]} fields @param {(key: Key) => string} label @param {() => void} [remove] */
function facet(title, fields, label, remove) {
  const element = h('section', { 'aria-label': title });
  /** @type {{key: Key, count: number}[]} */
  let groups = [];
  let shown = few;

  /** @param {(typeof groups)[number]} group */
  function row({ key, count: n }) {
    const terms = fields.filter((name) => keyValue(key, name)).map((name) => term(name, keyValue(key, name)));
    const text = label(key).slice(0, 300);
    const item = h('li', {}, h('button', { class: 'value', title: text, onclick: () => narrow(terms.join(' ')) }, fields[0] === 'ip' ? breakable(text) : elided(text), h('b', {}, count(n))),
      iconButton('minus', 'Leave out ' + text, () => narrow(terms.length > 1 ? `-(${terms.join(' ')})` : '-' + terms[0])));
    item.style.setProperty('--share', `${100 * n / groups[0].count}%`);
    return item;
  }

  function draw() {
    element.hidden = groups.length === 0 && !remove;
    fill(element, h('header', {}, h('h2', {}, title), remove && iconButton('close', 'Remove the facet ' + title, remove)),
      groups.length ? h('ul', {}, groups.slice(0, shown).map(row)) : h('p', { class: 'hint' }, 'None of these events has it.'), groups.length > few && h('button', { class: 'quiet more', onclick: () => {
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

function addFacet() {
  const path = fieldInput('');
  const box = dialog('Add a facet', form('Add', [field('Field or path', path.element, 'Such as service, metadata.region or after.plan.name')], async () => {
    await checkCountable(path.input.value);
    go({ facets: [...new Set(fieldList(`${view.facets},${path.input.value}`))].join() });
    box.close();
  }));
  path.input.required = true;
  path.input.focus();
}

/** @param {string} name */
const ownFacet = (name) => facet(name, [name], (key) => keyValue(key, name), () => go({ facets: fieldList(view.facets).filter((other) => other !== name).join() }));

export function facets() {
  const usual = kinds.map((kind) => facet(...kind)), chosen = h('div');
  /** @type {typeof usual} */
  let own = [];
  watch(['facets'], () => {
    own = fieldList(view.facets).slice(0, maxOwn).map(ownFacet);
    fill(chosen, own.map((one) => one.element), own.length < maxOwn && h('button', { class: 'quiet more add', 'aria-haspopup': 'dialog', onclick: addFacet }, '+ Add a facet'));
  });
  const element = h('details', { class: 'facets' }, h('summary', {}, 'Filter by action, actor, address and more'), chosen, usual.map((one) => one.element));
  const wide = matchMedia('(min-width: 1000px)');
  element.open = wide.matches;
  wide.onchange = () => { element.open = wide.matches; };

  /** @param {import('./time.js').Filter} filter @param {AbortSignal} signal */
  function load(filter, signal) {
    /** @type {Promise<void>[]} */
    const loads = [];
    for (const one of [...own, ...usual]) loads.push(Promise.allSettled([loads.at(-atATime)]).then(() => one.load(filter, signal)));
    return loads;
  }
  return { element, load };
}
