// The settings pages, for a credential with settings.manage.

import { alerts } from './alerts.js';
import { destinations } from './destinations.js';
import { h } from './dom.js';
import { keys } from './keys.js';
import { erasure, retention } from './retention.js';
import { link, view } from './state.js';
import { rejects, verification } from './status.js';

/** @type {[string, string, () => HTMLElement[]][]} */
const pages = [
  ['keys', 'API keys', keys], ['retention', 'Retention and holds', retention], ['destinations', 'Destinations', destinations],
  ['alerts', 'Alerts', alerts], ['erasure', 'Erasure', erasure], ['rejects', 'Rejects', rejects], ['verification', 'Verification', verification],
];

export function settingsPage() {
  const [current, heading, cards] = pages.find(([page]) => page === view.page) ?? pages[0];
  return h('div', { class: 'settings' },
    h('nav', { 'aria-label': 'Settings' }, pages.map(([page, title]) => h('a', { href: link({ page }), 'aria-current': page === current && 'page' }, title))),
    h('div', {}, h('h1', {}, heading), cards()));
}
