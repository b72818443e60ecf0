// The tenant's saved searches, and the way from a search to an alert.

import { alertDialog } from './alert-form.js';
import { call } from './api.js';
import { confirmed, dialog, failure, field, fill, form, h, iconButton } from './dom.js';
import { go, view } from './state.js';

/** @typedef {{id: string, name: string, q: string}} Search */

/** @param {Search} search @param {() => Promise<void>} reload */
function edit(search, reload) {
  const name = h('input', { required: true, value: search.name }), q = h('input', { required: true, value: search.q, autocapitalize: 'off', spellcheck: 'false' });
  const box = dialog('Edit the saved search', form('Save', [field('Name', name), field('Search', q)], async () => {
    await call('searches/' + search.id, { method: 'PATCH', body: { name: name.value, q: q.value } });
    box.close();
    await reload();
  }));
}

/** @param {boolean} manages */
function savedDialog(manages) {
  const list = h('ul', { class: 'saved' }, h('li', { class: 'hint' }, 'Loading…')), name = h('input', { required: true });

  /** @param {Search} search */
  const item = (search) => h('li', {},
    h('button', { class: 'value', onclick: () => {
      go({ q: search.q, event: '' });
      box.close();
    } }, h('span', {}, search.name), h('code', {}, search.q)),
    manages && h('button', { class: 'quiet', 'aria-label': 'Edit ' + search.name, onclick: () => edit(search, reload) }, 'Edit'),
    manages && iconButton('close', 'Remove ' + search.name,
      () => confirmed('Remove the saved search', `${search.name} goes for every reader.`, () => call('searches/' + search.id, { method: 'DELETE' }).then(reload))));

  async function reload() {
    try {
      /** @type {{searches: Search[]}} */
      const { searches } = await call('searches');
      fill(list, searches.length ? searches.map(item) : h('li', { class: 'hint' }, 'There are no saved searches.'));
    } catch (error) {
      fill(list, h('li', {}, failure(error)));
    }
  }

  const save = form('Save', [field('Save this search as', name, view.q)], async () => {
    await call('searches', { body: { name: name.value, q: view.q } });
    name.value = '';
    await reload();
  });
  save.querySelector('.actions')?.append(h('button', { type: 'button', onclick: () => {
    box.close();
    alertDialog({ name: name.value, q: view.q, group_by: view.by }, async () => go({ page: 'alerts', event: '' }));
  } }, 'Alert on this search'));
  const box = dialog('Saved searches', list, manages && (view.q ? save : h('p', { class: 'hint' }, 'Search for something to save it, or to be alerted to it.')));
  reload();
}

/** A reader who can save nothing gets the button only if there is something behind it. @param {import('./main.js').Caller} caller */
export function savedButton(caller) {
  const manages = caller.scopes.includes('settings.manage') && !caller.q && !caller.app_id;
  const button = h('button', { 'aria-haspopup': 'dialog', hidden: !manages, onclick: () => savedDialog(manages) }, 'Saved');
  if (!manages) call('searches').then(({ searches }) => { button.hidden = !searches.length; }, () => { button.hidden = false; });
  return button;
}
