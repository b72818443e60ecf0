// What the settings pages are made of.

import { dialog, failure, field, fill, h } from './dom.js';

/** @typedef {import('./dom.js').Child} Child */

/**
 * A card whose content comes from the server. draw gets the function that loads it again.
 * @param {string} title @param {string} purpose @param {(reload: () => Promise<void>) => Promise<Child | Child[]>} draw
 */
export function card(title, purpose, draw) {
  const body = h('div', {}, h('p', { class: 'hint' }, 'Loading…'));
  /** @returns {Promise<void>} */
  const reload = async () => fill(body, await draw(reload).catch((error) => [failure(error), h('button', { onclick: reload }, 'Try again')]));
  reload();
  return h('section', { class: 'card', 'aria-label': title }, h('h2', {}, title), h('p', { class: 'hint' }, purpose), body);
}

/** @param {string[]} columns @param {(Child | Child[])[][]} rows @param {string} none is shown in place of an empty table */
export const grid = (columns, rows, none) => rows.length === 0 ? h('p', { class: 'none' }, none) : h('table', {},
  h('thead', {}, h('tr', {}, columns.map((column) => h('th', { scope: 'col' }, column || h('span', { class: 'unseen' }, 'Actions'))))),
  h('tbody', {}, rows.map((cells) => h('tr', {}, cells.map((cell, i) => h('td', { 'data-column': columns[i] }, h('div', {}, cell)))))));

/** @param {string} label @param {() => unknown} onclick */
export const action = (label, onclick) => h('button', { type: 'button', onclick }, label);

/** @param {string[]} values */
export const select = (values) => h('select', {}, values.map((value) => h('option', {}, value)));

/** @param {string} title @param {string} secret */
export function showSecret(title, secret) {
  const input = h('input', { class: 'secret', readonly: true, value: secret });
  dialog(title, field('Secret', input, 'Copy it now. It is not shown again.'));
  input.focus();
  input.select();
}
