// The search box: completion of fields and values, and mistakes shown where they are.

import { call } from './api.js';
import { fill, h, icon } from './dom.js';
import { go, term, view, watch } from './state.js';

/** @typedef {{text: string, label: string, hint: string}} Suggestion */

const completed = ['action', 'actor', 'category', 'operation', 'outcome', 'severity', 'actor_type', 'actor_id', 'actor_email', 'resource_type', 'service', 'source', 'source_type', 'team'];

/** It has at most one entry for each completed field. @type {Map<string, Promise<Suggestion[]>>} */
const known = new Map();

/** @param {string} name is a field, or empty for the fields themselves @returns {Promise<Suggestion[]>} */
async function fetchSuggestions(name) {
  if (!name) {
    const { properties } = (await call('/openapi.json')).components.schemas.Event;
    const names = new Set([...completed, ...Object.keys(properties).filter((field) => field !== 'worm_ref')]);
    return [...names].map((field) => {
      const { type, description } = properties[field] ?? { type: 'string', description: 'All events of a person, by address, id or name' };
      const label = field + (type ? ':' : '.');
      return { text: label, label, hint: description.replaceAll('`', '') };
    });
  }
  /** @type {{groups: {key: Record<string, string>}[]}} */
  const { groups } = await call('stats', { query: { group_by: name, limit: 500 } });
  return groups.filter(({ key }) => key[name]).map(({ key }) => ({ text: term(name, key[name]) + ' ', label: key[name], hint: '' }));
}

/** @param {string} word is what has been typed of the current term */
async function suggest(word) {
  const [, name = '', start] = word.toLowerCase().match(/^(?:(\w+):)?(.*)$/s) ?? [];
  if (name && !completed.includes(name)) return [];
  const all = known.get(name) ?? fetchSuggestions(name).catch(() => {
    known.delete(name);
    return [];
  });
  known.set(name, all);
  return (await all).filter(({ label }) => name ? label.toLowerCase().includes(start) : label.startsWith(start)).slice(0, 8);
}

/** @typedef {{detail: string, suggestion?: string}} Warning */

/** Shows the server's doubts about a search. @param {Warning[] | undefined} warnings @param {(q: string) => void} take gets a suggestion that is clicked */
export const doubts = (warnings, take) => (warnings ?? []).map(({ detail, suggestion }) => h('p', { class: 'doubt' }, detail[0].toUpperCase() + detail.slice(1) + '. ',
  suggestion && h('span', {}, 'Try ', h('button', { type: 'button', onclick: () => take(suggestion) }, h('code', {}, suggestion)))));

/** @param {() => void} again runs the search that is already in the URL */
export function searchBox(again) {
  /** @type {Suggestion[]} */
  let suggestions = [];
  let chosen = -1, asked = 0;
  const options = h('ul', { id: 'suggestions', role: 'listbox', 'aria-label': 'Suggestions', hidden: true });
  const explanation = h('div', { id: 'mistake', class: 'mistake', role: 'alert' });
  const input = h('input', {
    id: 'q', role: 'combobox', 'aria-label': 'Search events', 'aria-autocomplete': 'list', 'aria-controls': 'suggestions', 'aria-describedby': 'mistake',
    placeholder: 'Search, such as outcome:denied action:user.*', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', enterkeyhint: 'search',
    oninput: complete, onkeydown, onblur: () => offer([]),
  });

  const word = () => input.value.slice(0, input.selectionStart ?? 0).match(/[^\s(-][^\s(]*$/)?.[0] ?? '';

  /** @param {Suggestion[]} list @param {number} index */
  function offer(list, index = -1) {
    [suggestions, chosen] = [list, index];
    asked++;
    options.hidden = list.length === 0;
    input.ariaExpanded = String(!options.hidden);
    input.setAttribute('aria-activedescendant', index < 0 ? '' : 'suggestion-' + index);
    fill(options, list.map((suggestion, i) => h('li', { id: 'suggestion-' + i, role: 'option', 'aria-selected': String(i === index), onmousedown: (event) => {
      event.preventDefault();
      accept(suggestion);
    } }, h('code', {}, suggestion.label), h('span', {}, suggestion.hint))));
  }

  async function complete() {
    offer([]);
    const turn = asked, list = word() || !input.value ? await suggest(word()) : [];
    if (turn === asked) offer(list);
  }

  /** @param {Suggestion} suggestion */
  function accept({ text }) {
    const end = input.selectionStart ?? 0;
    input.setRangeText(text, end - word().length, end, 'end');
    complete();
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (step && !suggestions.length) complete();
    else if (step) offer(suggestions, (Math.max(chosen, -step) + step + suggestions.length) % suggestions.length);
    else if (event.key === 'Escape') input.blur();
    else if (event.key === 'Enter' && chosen >= 0 || event.key === 'Tab' && !event.shiftKey && word() && suggestions.length) accept(suggestions[Math.max(chosen, 0)]);
    else return;
    event.preventDefault();
  }

  /** @param {SubmitEvent} event */
  function onsubmit(event) {
    event.preventDefault();
    offer([]);
    if (input.value.trim() === view.q) again();
    else go({ q: input.value.trim(), event: '' });
  }

  /** Marks the place of a mistake, or with none clears the mark. @param {import('./api.js').Problem} [problem] */
  function mistake(problem) {
    input.ariaInvalid = String(!!problem);
    if (!problem) return fill(explanation);
    const before = [...view.q].slice(0, (problem.position ?? 1) - 1).join('');
    const wrong = view.q.slice(before.length).match(/^[^\s:]*/)?.[0] ?? '';
    fill(explanation, h('code', {}, before, h('mark', {}, wrong || ' '), view.q.slice(before.length + wrong.length)), problem.message.replace(/^Q: position \d+: /, ''));
    input.setSelectionRange(before.length, before.length + wrong.length);
  }

  watch(['q'], () => { input.value = view.q; });
  addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.ctrlKey || event.metaKey || document.activeElement?.matches('input, select') || document.querySelector('dialog')) return;
    event.preventDefault();
    input.focus();
  });
  offer([]);
  return { element: h('form', { class: 'search', role: 'search', onsubmit }, icon('search'), input, h('kbd', { 'aria-hidden': 'true' }, '/'), options, explanation), mistake };
}
