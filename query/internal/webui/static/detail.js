// The panel that shows one event in full.

import { call, isObject } from './api.js';
import { diff } from './diff.js';
import { badge, failure, fill, h, iconButton } from './dom.js';
import { proofSection } from './proof.js';
import { related } from './related.js';
import { sentence } from './sentence.js';
import { go, narrow, term, view, watch } from './state.js';
import { outcome } from './columns.js';
import { stamp, zone } from './time.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */

const nested = ['changes', 'before', 'after', 'metadata'];
const sealing = ['id', 'sequence_id', 'created_at', 'created_by', 'tenant_id', 'app_id', 'schema_version', 'key_epoch', 'previous_hash', 'record_hash', 'worm_ref'];
const maxPath = 8, maxLeaves = 300;

/** @param {unknown} value */
const text = (value) => typeof value === 'string' ? value : JSON.stringify(value, null, 2);

/** @param {string[]} path @param {unknown} value @returns {[string[], unknown][]} */
const leaves = (path, value) => isObject(value) && Object.keys(value).length && path.length <= maxPath
  ? Object.entries(value).flatMap(([key, inner]) => leaves([...path, key], inner)) : [[path, value]];

/** The term that finds a value, if the search language can name it. @param {string[]} path @param {unknown} value */
function termFor(path, value) {
  const scalar = value !== null && !Array.isArray(value) && !isObject(value);
  if (!scalar || value === '[redacted]' || text(value).length > 500 || path[0] === 'worm_ref' || path.some((step) => !step || step.includes('"'))) return '';
  return term(path.map((step) => /^[\w-]+$/.test(step) ? step : `"${step}"`).join('.'), text(value));
}

/** @param {[string[], unknown][]} entries @param {number} skip is how many steps of each path the heading has */
const fields = (entries, skip) => h('dl', {}, entries.map(([path, value]) => {
  const found = termFor(path, value), name = path.slice(skip).join('.') || path[0];
  return h('div', {}, h('dt', {}, name), h('dd', { 'data-field': path.join('.') },
    found ? h('button', { class: 'value', title: 'Show only events with this ' + name, onclick: () => narrow(found) }, text(value))
      : h('span', {}, path[0] === 'worm_ref' && value === null ? 'Not archived' : text(value)),
    found && iconButton('minus', 'Leave out events with this ' + name, () => narrow('-' + found))));
}));

/** @param {string} title @param {import('./dom.js').Child} content @param {boolean} open */
const section = (title, content, open = true) => h('details', { open }, h('summary', {}, title), content);

/** @param {AuditEvent} e @param {string} name */
function nestedSection(e, name) {
  if (e[name] === undefined) return null;
  const entries = leaves([name], e[name]);
  const content = name === 'changes' && isObject(e.changes) ? diff(e.changes, maxLeaves) : entries.length > maxLeaves ? h('pre', {}, text(e[name])) : fields(entries, 1);
  return section(name[0].toUpperCase() + name.slice(1), content, !e.changes || name === 'changes' || name === 'metadata');
}

/** @param {AuditEvent} e @param {string[]} names */
const named = (e, names) => fields(names.filter((name) => name in e).map((name) => [[name], e[name]]), 0);

export function detail() {
  const panel = h('aside', { class: 'detail', 'aria-label': 'Event', tabindex: -1 });
  const close = () => go({ event: '' });
  /** @param {string} title @param {...import('./dom.js').Child} more */
  const heading = (title, ...more) => h('header', {}, h('div', {}, h('h2', {}, title), h('p', {}, ...more)), iconButton('close', 'Close', close));
  let loading = new AbortController();

  watch(['event', 'tz'], async () => {
    loading.abort();
    const { signal } = loading = new AbortController();
    panel.hidden = !view.event;
    if (!view.event) return fill(panel);
    if (!panel.firstChild) {
      fill(panel, heading('Loading…'));
      panel.focus();
    }
    try {
      /** @type {AuditEvent} */
      const e = await call('events/' + encodeURIComponent(view.event), { signal });
      fill(panel, heading(e.action, outcome(e), badge(e.severity, e.severity === 'info' ? 'plain' : e.severity), `${stamp(e.ts)} ${zone()}`),
        h('p', { class: 'sentence' }, sentence(e)), related(e, leaves(['metadata'], e.metadata ?? {}).map(([path, value]) => [path, value, termFor(path, value)])),
        proofSection(e, signal), nestedSection(e, 'changes'),
        section('Fields', named(e, Object.keys(e).filter((name) => !nested.includes(name) && !sealing.includes(name)))),
        nested.slice(1).map((name) => nestedSection(e, name)), section('Record', named(e, sealing)), section('JSON', h('pre', {}, text(e)), false));
    } catch (error) {
      if (!signal.aborted) fill(panel, heading('The event could not be loaded'), failure(error));
    }
  });
  addEventListener('keydown', (event) => {
    if (event.key === 'Escape' && view.event && !event.defaultPrevented && !document.querySelector('dialog')) close();
  });
  return panel;
}
