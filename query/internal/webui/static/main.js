// Signs in, and then shows the page that the URL names.

import { call, framed, Problem, remember, resume, session } from './api.js';
import { failure, field, fill, form, h, iconButton, notice } from './dom.js';
import { eventsPage } from './events.js';
import { settingsPage } from './settings.js';
import { go, link, view, watch } from './state.js';

/** @typedef {{tenant_id: string, scopes: string[], app_id: string, q: string}} Caller */

const brand = () => h('span', { class: 'brand' }, h('img', { src: 'viewer/icon.svg', alt: '', width: 24, height: 24 }), h('b', {}, 'Annal'));

/** @param {unknown} [problem] */
function signIn(problem) {
  if (framed) {
    fill(document.body, h('main', { class: 'entrance' }, notice('The audit log cannot be shown', !!problem && failure(problem), 'Reload the page to try again.')));
    return;
  }
  const tenant = h('input', { value: view.tenant || 'default', required: true, autocapitalize: 'off' });
  const key = h('input', { type: 'password', required: true, autocomplete: 'off' });
  fill(document.body, h('main', { class: 'entrance' }, h('div', { class: 'card' }, brand(), h('h1', {}, 'Sign in'), !!problem && failure(problem),
    form('Sign in', [field('Tenant', tenant), field('API key or token', key, 'On a new server, the file admin.key in the data folder holds one.')], async () => {
      remember(key.value.trim());
      go({ tenant: tenant.value.trim() }, true);
      location.reload();
    }))));
  key.focus();
}

function toggleTheme() {
  const dark = view.theme ? view.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  go({ theme: dark ? 'light' : 'dark' }, true);
}

function signOut() {
  remember('');
  location.reload();
}

/** @param {Caller} caller */
function show(caller) {
  const manages = caller.scopes.includes('settings.manage');
  const nav = h('nav', { 'aria-label': 'Pages' }), main = h('main');
  const events = eventsPage(caller);
  document.title = `${caller.tenant_id} · Annal`;
  fill(document.body, (manages || !framed) && h('header', { class: 'top' }, brand(), h('span', { class: 'tenant', title: 'Tenant' }, caller.tenant_id), nav,
    iconButton('theme', 'Switch between light and dark', toggleTheme), !framed && h('button', { class: 'quiet', onclick: signOut }, 'Sign out')), main);
  /** @param {string} label @param {string} page @param {boolean} current */
  const tab = (label, page, current) => h('a', { href: link({ page }), 'aria-current': current && 'page', onclick: (event) => {
    event.preventDefault();
    go({ page });
  } }, label);
  watch(['page'], () => {
    const settings = manages && view.page !== '';
    fill(nav, tab('Events', '', !settings), manages && tab('Settings', 'keys', settings));
    fill(main, settings ? settingsPage() : events);
  });
}

resume();
watch(['theme'], () => { document.documentElement.dataset.theme = view.theme; });
// A link with another credential or tenant starts afresh.
const first = { ...view };
addEventListener('hashchange', () => {
  if (view.token !== first.token || view.tenant !== first.tenant) location.reload();
});
if (session.token && view.tenant) {
  session.onRefusal = signIn;
  call('me').then(show, (problem) => {
    if (!(problem instanceof Problem && problem.status === 401)) signIn(problem);
  });
} else {
  signIn();
}
