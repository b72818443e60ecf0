// Goes to another tenant, for a credential that reaches all.

import { call } from './api.js';
import { badge, count, dialog, failure, fill, h, icon } from './dom.js';
import { view } from './state.js';

/** @typedef {{id: string, title: string, note?: import('./dom.js').Child}} Choice */

const listed = 12, typingPause = 120;

/** A link that keeps only how the viewer looks. @param {Record<string, string>} parts */
export const linkAfresh = (parts) => '#' + new URLSearchParams(Object.entries({ theme: view.theme, tz: view.tz, ...parts }).filter(([, value]) => value));

/** Those whose id starts with the text come first. @param {string} text @param {AbortSignal} signal @returns {Promise<{choices: Choice[], total: number}>} */
async function search(text, signal) {
  /** @param {string} q @param {string} order @returns {Promise<{tenants: import('./tenants.js').Tenant[], total: number}>} */
  const list = (q, order) => call('/v1/tenants', { query: { q, order, limit: listed }, signal });
  const [holding, starting] = await Promise.all([list(text, 'events'), /^[\w-]+$/.test(text) ? list(text + '*', 'id') : null]);
  const found = new Map([...starting?.tenants ?? [], ...holding.tenants].map((t) => [t.id, t]));
  const choices = [...found.values()].slice(0, listed).map((t) => ({ id: t.id, title: t.id,
    note: t.deleted_at ? badge('deleted', 'plain') : t.problems.length ? badge(count(t.problems.length, 'problem'), 'error') : count(t.events, 'event') }));
  return { choices, total: holding.total };
}

/** @param {import('./main.js').Caller} caller */
function choose(caller) {
  /** @type {Choice[]} */
  const fixed = [...caller.console ? [{ id: '', title: 'All tenants', note: 'The console' }] : [], ...caller.kind === 'operator' ? [{ id: '_annal', title: '_annal', note: 'The installation’s own log' }] : []];
  /** @type {Choice[]} */
  let choices = [];
  let chosen = 0, loading = new AbortController(), loaded = Promise.resolve();
  const options = h('ul', { id: 'tenant-choices', role: 'listbox', 'aria-label': 'Tenants' }), status = h('div', { class: 'hint', role: 'status' });
  const input = h('input', { role: 'combobox', 'aria-label': 'Tenant', 'aria-expanded': 'true', 'aria-controls': 'tenant-choices', maxlength: 64,
    placeholder: caller.console ? 'Find a tenant' : 'A tenant’s id', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', oninput: () => { loaded = load(typingPause); }, onkeydown });

  /** @param {Choice | undefined} choice */
  function visit(choice) {
    if (!choice) return;
    box.close();
    location.hash = linkAfresh({ tenant: choice.id });
  }

  /** @param {number} index */
  function draw(index) {
    chosen = index;
    input.setAttribute('aria-activedescendant', choices.length ? 'tenant-' + index : '');
    fill(options, choices.map((choice, i) => h('li', { id: 'tenant-' + i, role: 'option', 'aria-selected': String(i === index), onclick: () => visit(choice) }, h('span', {}, choice.title), h('small', {}, choice.note))));
    options.children[index]?.scrollIntoView({ block: 'nearest' });
  }

  /** @param {number} pause */
  async function load(pause) {
    loading.abort();
    const { signal } = loading = new AbortController(), text = input.value.trim();
    await new Promise((resolve) => setTimeout(resolve, pause));
    try {
      const found = caller.console ? await search(text, signal) : { choices: text ? [{ id: text, title: text }] : [], total: 0 };
      const matching = fixed.filter(({ title }) => title.toLowerCase().startsWith(text.toLowerCase()));
      choices = text ? [...found.choices, ...matching] : [...matching, ...found.choices];
      fill(status, found.total > found.choices.length ? `${count(found.total - found.choices.length)} more. Type to narrow them.` : !choices.length && text ? 'No tenant matches.' : null);
    } catch (error) {
      if (signal.aborted) return;
      choices = [];
      fill(status, failure(error));
    }
    draw(0);
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && choices.length) draw((chosen + step + choices.length) % choices.length);
    else if (event.key === 'Enter') loaded.then(() => visit(choices[chosen])); // opening a tenant is logged, so it must not be one from an earlier list
    else return;
    event.preventDefault();
  }

  const box = dialog('Switch tenant', h('div', { class: 'switcher' }, input, options, status));
  input.focus();
  loaded = load(0);
}

/** @param {import('./main.js').Caller} caller */
export function switcher(caller) {
  addEventListener('keydown', (event) => {
    if (event.key !== 'k' || !(event.ctrlKey || event.metaKey) || document.querySelector('dialog')) return;
    event.preventDefault();
    choose(caller);
  });
  return h('button', { class: 'switch', 'aria-haspopup': 'dialog', title: 'Switch tenant (Ctrl K)', onclick: () => choose(caller) }, h('span', {}, view.tenant || 'All tenants'), icon('chevron'));
}
