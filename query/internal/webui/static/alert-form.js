// The form for an alert. It shows how often the rule would have fired, and sets up who is told.

import { call } from './api.js';
import { showSecret } from './cards.js';
import { count, dialog, failure, field, fill, form, h } from './dom.js';
import { fieldInput } from './fields.js';
import { doubts } from './search.js';
import { stamp } from './time.js';

/** @typedef {{id?: string, name?: string, q?: string, threshold?: number, window_seconds?: number, group_by?: string}} Rule */
/** @typedef {{id: string, name?: string, type: string, url: string, q?: string, status: string}} Destination */

const previewAfter = 400;

/** What a destination searches for, to get an alert's firings. @param {string} id */
export const firingsOf = (id) => `source:annal action:alert.fire resource_id:${id}`;

/** Whether a destination is known to get an alert's firings. @param {Destination} destination @param {string} [id] */
export const notifies = ({ q }, id) => !q || /^(source:annal )?action:alert\.fire( source:annal)?$/.test(q) || !!id && q.includes(firingsOf(id));

/** The controls for the destination, and the function that sets it up for an alert. @param {string} [id] */
function notification(id) {
  const choice = h('select'), type = h('select'), url = h('input', { inputmode: 'url' }), token = h('input', { type: 'password', autocomplete: 'off' });
  const fresh = h('div', { class: 'notify', hidden: true }, field('Type', type), field('URL', url), field('Token', token, 'If the service needs one'));
  const hint = h('small', {}, 'Every firing is also an event in the log.');
  choice.onchange = () => { fresh.hidden = !(url.required = choice.value === 'new'); };
  /** @type {Destination[]} */
  let existing = [];
  Promise.all([call('destinations'), call('/openapi.json')]).then(([{ destinations }, { components }]) => {
    existing = destinations;
    const told = existing.filter((d) => notifies(d, id)).map((d) => d.name || d.type);
    fill(choice, h('option', { value: '' }, told.length ? `Only ${told.join(', ')}, as it is` : 'Nobody'), h('option', { value: 'new' }, 'A new destination…'),
      existing.filter((d) => !notifies(d, id)).map((d) => h('option', { value: d.id }, `${d.name || d.type} · ${d.url}`)));
    fill(type, components.schemas.DestinationSettings.properties.type.enum.map((/** @type {string} */ name) => h('option', { selected: name === 'webhook' }, name)));
  }, (error) => fill(hint, failure(error)));

  /** @param {{id: string, name: string}} alert @returns {Promise<string | undefined>} a new webhook's secret */
  async function setUp(alert) {
    const chosen = existing.find((d) => d.id === choice.value);
    if (chosen) await call('destinations/' + chosen.id, { method: 'PATCH', body: { q: `${chosen.q} OR (${firingsOf(alert.id)})` } });
    if (choice.value !== 'new') return undefined;
    return (await call('destinations', { body: { name: alert.name, type: type.value, url: url.value, token: token.value || undefined, q: firingsOf(alert.id) } })).secret;
  }
  return { controls: [h('label', { class: 'field' }, h('span', {}, 'Notify'), choice, hint), fresh], setUp };
}

/** @param {{matched: number, firings: number, truncated?: boolean, latest: {to: string, group: string, count: number}[]}} preview */
const verdict = ({ matched, firings, truncated, latest }) => [
  `In the last 7 days it would have fired ${truncated ? 'at least ' : ''}${firings === 1 ? 'once' : count(firings, 'time')}, on ${count(matched, 'matching event')}.`,
  ...latest.slice(0, 3).map(({ to, group, count: n }) => h('small', {}, [stamp(to), count(n, 'event'), group].filter(Boolean).join(' · '))),
];

/** @param {Rule} rule has an id if it exists @param {() => Promise<void>} done */
export function alertDialog(rule, done) {
  const name = h('input', { required: true }), q = h('input', { required: true, autocapitalize: 'off', spellcheck: 'false' });
  const threshold = h('input', { type: 'number', required: true, min: 1 }), minutes = h('input', { type: 'number', required: true, min: 0, step: 'any' });
  const by = fieldInput('', 'Optional'), ready = h('select', {}, h('option', { value: '' }, 'Your own rule'));
  const preview = h('div', { class: 'preview', role: 'status' }), notify = notification(rule.id);
  const condition = () => ({ q: q.value, threshold: threshold.valueAsNumber, window_seconds: Math.round(60 * minutes.valueAsNumber), group_by: by.input.value.trim() });
  let id = rule.id, previewing = new AbortController(), timer = 0;

  async function showPreview() {
    const { signal } = previewing = new AbortController();
    if (!q.value.trim() || !threshold.value || !minutes.value) return fill(preview, 'Fill in the rule to see how often it would have fired.');
    try {
      const reply = await call('alerts/preview', { query: condition(), signal });
      fill(preview, verdict(reply), doubts(reply.warnings, (better) => {
        q.value = better;
        changed();
      }));
    } catch (error) {
      if (!signal.aborted) fill(preview, failure(error));
    }
  }

  function changed() {
    previewing.abort();
    clearTimeout(timer);
    fill(preview, 'Looking at the last 7 days…');
    timer = setTimeout(showPreview, previewAfter);
  }

  /** @param {Rule} from */
  function start(from) {
    [name.value, q.value, by.input.value] = [from.name ?? '', from.q ?? '', from.group_by ?? ''];
    [threshold.valueAsNumber, minutes.valueAsNumber] = [from.threshold ?? 1, (from.window_seconds ?? 300) / 60];
    changed();
  }

  if (!id) {
    call('alerts/templates').then((/** @type {{templates: Rule[]}} */ { templates }) => {
      ready.append(...templates.map((template) => h('option', { value: template.id }, template.name)));
      ready.onchange = () => start(templates.find((template) => template.id === ready.value) ?? rule);
    }, () => { ready.disabled = true; });
  }
  for (const input of [q, threshold, minutes, by.input]) input.addEventListener('input', changed);
  const box = dialog(id ? 'Edit the alert' : 'New alert', form('Save', [
    !id && field('Start from', ready), field('Name', name), field('Search', q),
    h('div', { class: 'rule' }, field('Events', threshold), field('Within minutes', minutes), field('For each', by.element)), preview, notify.controls,
  ], async () => {
    // If the destination is refused, the next try must not add the alert again.
    const alert = await call(id ? 'alerts/' + id : 'alerts', { method: id ? 'PATCH' : 'POST', body: { name: name.value, ...condition() } });
    id = alert.id;
    const secret = await notify.setUp(alert).catch((error) => {
      throw new Error(`The alert is saved, but not its destination. ${error.message}`);
    });
    box.close();
    if (secret) showSecret('The signing secret', secret);
  }));
  box.addEventListener('close', () => {
    clearTimeout(timer);
    previewing.abort();
    if (id) done();
  });
  start(rule);
}
