// The settings page for API keys.

import { call } from './api.js';
import { action, card, grid, select, showSecret } from './cards.js';
import { badge, checkbox, confirmed, dialog, field, form, h } from './dom.js';
import { stamp } from './time.js';

/** @typedef {{id: string, name: string, prefix: string, scopes: string[], app_id?: string, created_at: string, revoked_at?: string}} Key */

/** @param {() => Promise<void>} reload */
function create(reload) {
  const name = h('input', { required: true }), type = select(['sk', 'pk']), app = h('input');
  const scopes = ['events.write', 'events.read', 'identities.read', 'destinations.manage', 'settings.manage'].map((value, i) => h('input', { type: 'checkbox', value, checked: i === 0 }));
  const box = dialog('New key', form('Create', [
    field('Name', name), field('Type', type, 'A pk key can only write.'), h('fieldset', {}, h('legend', {}, 'Scopes'), scopes.map((scope) => checkbox(scope.value, scope))),
    field('App', app, 'Optional. The key then writes and reads only the events of this app.'),
  ], async () => {
    const key = await call('keys', { body: { name: name.value, type: type.value, app_id: app.value, scopes: scopes.filter((scope) => scope.checked).map((scope) => scope.value) } });
    box.close();
    showSecret('The key ' + key.name, key.secret);
    await reload();
  }));
}

/** @param {Key} key @param {() => Promise<void>} reload */
const actions = (key, reload) => [
  action('Rotate', () => confirmed('Rotate the key', `${key.name} gets a new secret. The old one works for 24 more hours.`, async () => {
    showSecret('The key ' + key.name, (await call(`keys/${key.id}/rotate`, { body: {} })).secret);
    await reload();
  })),
  action('Revoke', () => confirmed('Revoke the key', `${key.name} stops working at once, and so do the viewer tokens that it made.`,
    () => call('keys/' + key.id, { method: 'DELETE' }).then(reload))),
];

export const keys = () => [card('Keys', 'A key is stored hashed, and shown once.', async (reload) => {
  /** @type {{keys: Key[]}} */
  const { keys } = await call('keys');
  return [grid(['Name', 'Prefix', 'Scopes', 'Created', ''], keys.map((key) => [
    [key.name, key.app_id && h('small', {}, 'App ' + key.app_id)], h('code', {}, key.prefix), key.scopes.map((scope) => badge(scope, 'plain')), h('time', {}, stamp(key.created_at)),
    key.revoked_at ? badge('revoked', 'error') : actions(key, reload),
  ]), 'There are no keys.'), action('New key', () => create(reload))];
})];
