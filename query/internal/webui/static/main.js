// Signs in, and then shows the page that the URL names.

import { acrossPage } from './across.js';
import { call, framed, session } from './api.js';
import { destinations } from './destinations.js';
import { failure, fill, h, iconButton, notice } from './dom.js';
import { eventsPage } from './events.js';
import { askForToken, listenToHost, tell } from './host.js';
import { brand, dress, entitle, isWhiteLabel, lookOfLink } from './look.js';
import { begin, end, kept, remember, resume } from './session.js';
import { settingsPage } from './settings.js';
import { comeBack, refresh, signIn } from './signin.js';
import { go, link, view, watch } from './state.js';
import { switcher } from './switcher.js';
import { tenantsPage } from './tenants.js';

/**
 * @typedef {{tenant_id: string, scopes: string[], app_id: string, q: string, kind: string, actor_id?: string, label?: string,
 *   all_tenants?: boolean, console?: boolean, expires_in?: number}} Caller
 */

/** @typedef {{label: string, to: Partial<import('./state.js').View>, isCurrent: () => boolean, draw: () => HTMLElement}} Tab The first tab is also for a page that none has. */

/** @param {unknown} [problem] */
function turnAway(problem) {
  end();
  if (!isWhiteLabel()) return signIn(problem);
  if (framed) tell('error', { detail: problem instanceof Error ? problem.message : 'No token was given' });
  else kept.set('look', '');
  fill(document.body, h('main', { class: 'entrance' }, notice('The audit log cannot be shown', !!problem && failure(problem), framed ? 'Reload the page to try again.' : 'Go back, and open it again.')));
}

function toggleTheme() {
  const dark = view.theme ? view.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  go({ theme: dark ? 'light' : 'dark' }, true);
}

function signOut() {
  remember('');
  kept.set('look', '');
  location.reload();
}

/** A page that follows the view by itself is built when it is first shown, and only then. @param {() => HTMLElement} build */
function once(build) {
  /** @type {HTMLElement | undefined} */
  let page;
  return () => page ??= build();
}

/** @param {Caller} caller @returns {Tab[]} */
function tenantTabs(caller) {
  // A platform's customers are not shown how their token is confined.
  const shown = caller.kind === 'viewer_token' ? { ...caller, q: '', app_id: '' } : caller;
  const events = { label: 'Events', to: { page: '' }, isCurrent: () => view.page === '', draw: once(() => eventsPage(shown)) };
  if (caller.scopes.includes('settings.manage')) return [events, { label: 'Settings', to: { page: 'keys' }, isCurrent: () => view.page !== '', draw: settingsPage }];
  if (!caller.scopes.includes('destinations.manage')) return [events];
  return [events, { label: 'Destinations', to: { page: 'destinations' }, isCurrent: () => view.page === 'destinations',
    draw: () => h('div', { class: 'settings alone' }, h('div', {}, h('h1', {}, 'Destinations'), destinations())) }];
}

/** @param {Caller} caller @returns {Tab[]} */
const consoleTabs = (caller) => [
  { label: 'Tenants', to: { page: '', q: '' }, isCurrent: () => view.page !== 'search', draw: once(() => tenantsPage(caller)) },
  { label: 'Search', to: { page: 'search', q: '' }, isCurrent: () => view.page === 'search', draw: once(acrossPage) },
];

/** @param {string} title @param {import('./dom.js').Child} text @returns {Tab[]} */
const deadEnd = (title, text) => [{ label: '', to: {}, isCurrent: () => true, draw: () => notice(title, text) }];

/** @param {Caller} caller @param {Tab[]} tabs */
function show(caller, tabs) {
  const nav = h('nav', { 'aria-label': 'Pages' }), main = h('main');
  const subject = caller.label ?? (framed ? '' : view.tenant || 'All tenants');
  entitle(subject);
  fill(document.body, h('header', { class: framed ? 'top framed' : 'top' }, brand(),
    caller.all_tenants && !framed ? switcher(caller) : subject ? h('span', { class: 'tenant' }, subject) : null, nav,
    !framed && [iconButton('theme', 'Switch between light and dark', toggleTheme), h('button', { class: 'quiet', title: caller.actor_id, onclick: signOut }, 'Sign out')]), main);
  watch(['page'], () => {
    const current = tabs.find((tab) => tab.isCurrent()) ?? tabs[0], page = current.draw();
    fill(nav, tabs.length > 1 && tabs.map((tab) => h('a', { href: link(tab.to), 'aria-current': tab === current && 'page', onclick: (event) => {
      event.preventDefault();
      go(tab.to);
    } }, tab.label)));
    if (main.firstChild !== page) fill(main, page);
  });
}

/** @param {Caller} holder is what the credential says of itself, in whichever tenant is its own */
async function open(holder) {
  if (!view.tenant && !holder.console || framed && !holder.all_tenants) go({ tenant: holder.tenant_id }, true);
  session.tenant = view.tenant;
  if (!view.tenant) return show(holder, holder.console ? consoleTabs(holder) : deadEnd('Choose a tenant', 'This credential reaches every tenant, and cannot list them.'));
  try {
    const caller = view.tenant === holder.tenant_id ? holder : await call('me');
    show(caller, tenantTabs(caller));
  } catch (problem) {
    if (!holder.all_tenants) throw problem;
    show(holder, deadEnd('The tenant cannot be opened', failure(problem)));
  }
}

async function start() {
  const look = lookOfLink();
  if (!framed && view.token) kept.set('look', JSON.stringify(look));
  dress(look ?? (!framed && JSON.parse(kept.get('look') || 'null') || {}));
  watch(['theme'], () => { document.documentElement.dataset.theme = view.theme; });
  resume();
  await comeBack().finally(() => {
    // A link with another credential or tenant starts afresh.
    const first = { ...view };
    addEventListener('hashchange', () => {
      if (view.token !== first.token || view.tenant !== (session.tenant || first.tenant)) location.reload();
    });
  });
  if (framed) listenToHost();
  const holder = await begin(framed ? askForToken : refresh);
  session.onRefusal = turnAway;
  await (holder ? open(holder) : turnAway());
}

start().catch(turnAway);
