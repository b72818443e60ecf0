// The dialog that adds or edits a destination. It shows the settings that the chosen type takes.

import { call } from './api.js';
import { select, showSecret } from './cards.js';
import { checkbox, dialog, field, fill, form, h } from './dom.js';

/** @typedef {import('./destinations.js').Destination} Destination */
/** @typedef {{member: string, label: string, hint?: string, required?: boolean}} Setting */
/** @typedef {{url: string, formats?: string[], settings: Setting[], secretURL?: boolean}} Type */

/** @param {string} label @param {string} hint @param {boolean} [required] @returns {Setting} */
const token = (label, hint, required) => ({ member: 'token', label, hint, required });

/** @type {Record<string, Type>} */
const types = {
  webhook: { url: 'Any receiver of Standard Webhooks', settings: [token('Token', 'Optional. It is sent as a bearer token.')] },
  splunk: {
    url: 'The HTTP Event Collector, such as https://splunk.example.com:8088',
    settings: [token('Token', 'The token of the collector', true), { member: 'index', label: 'Index', hint: 'Optional' }],
  },
  datadog: { url: 'The logs intake of your site, such as https://http-intake.logs.datadoghq.com', settings: [token('API key', '', true)] },
  sentinel: {
    url: 'https://ENDPOINT/dataCollectionRules/IMMUTABLE_ID/streams/STREAM',
    settings: [
      { member: 'directory_id', label: 'Directory ID', hint: 'Of the Microsoft Entra tenant' }, { member: 'client_id', label: 'Client ID', required: true },
      token('Client secret', '', true), { member: 'token_url', label: 'Token endpoint', hint: 'Optional, in place of the directory’s usual one' },
    ],
  },
  elasticsearch: {
    url: 'The Elasticsearch or OpenSearch cluster, such as https://search.example.com:9200',
    settings: [token('Credentials', 'An encoded API key, or USER:PASSWORD'), { member: 'index', label: 'Index', hint: 'Or a data stream. The default is annal.' }],
  },
  syslog: {
    url: 'tls://HOST:PORT or tcp://HOST:PORT', formats: ['json', 'ocsf', 'cef'],
    settings: [{ member: 'max_message_bytes', label: 'Longest message', hint: 'The bytes that the receiver takes whole. A longer event is set aside. The default is 200,000.' }],
  },
  otlp: {
    url: 'An OTLP/HTTP receiver, such as https://collector.example.com:4318',
    settings: [token('Token', 'Optional'), { member: 'token_header', label: 'Header for it', hint: 'Optional, such as X-Api-Key. Without one, it is a bearer token.' }],
  },
  slack: { url: 'An incoming webhook. It is a credential, and is not shown again.', formats: [], settings: [], secretURL: true },
  s3: {
    url: 's3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX',
    settings: [token('Credentials', 'ACCESS_KEY_ID:SECRET_ACCESS_KEY', true), { member: 'region', label: 'Region', hint: 'Optional' }],
  },
};

/** The controls of one type, and the function that reads them. @param {Type} type @param {Destination} [old] */
function typeControls({ url: hint, formats = ['json', 'ocsf'], settings, secretURL }, old) {
  const url = h('input', { required: true, inputmode: 'url', autocomplete: 'off', value: old?.url });
  const hidden = h('input', { type: 'checkbox', checked: old?.secret_url }), format = select(formats);
  const ca = h('textarea', { rows: 3, spellcheck: 'false' }, old?.ca_certificate);
  format.value = old?.format ?? 'json';
  const inputs = settings.map(({ member, required }) => member === 'token'
    ? h('input', { type: 'password', autocomplete: 'new-password', required: required && !old, placeholder: old && 'Unchanged' })
    : h('input', { type: member === 'max_message_bytes' ? 'number' : 'text', required, value: old?.[member] }));
  const fields = [
    field('URL', url, hint), ...settings.map(({ label, hint }, i) => field(label, inputs[i], hint)), formats.length > 0 && field('Format', format),
    !secretURL && field('Private certificate authority', ca, 'Optional, in PEM'), !secretURL && checkbox('The address is a credential: do not show it again', hidden),
  ];
  function read() {
    /** @type {Record<string, unknown>} */
    const body = { url: url.value, format: format.value || undefined, ...!secretURL && { ca_certificate: ca.value, secret_url: hidden.checked } };
    settings.forEach(({ member }, i) => {
      const { type, value } = inputs[i];
      body[member] = { number: Number(value), password: value || undefined, text: value }[type];
    });
    return body;
  }
  return { fields, read };
}

/** @param {() => Promise<void>} reload @param {Destination} [old] is the destination to edit */
export function destinationForm(reload, old) {
  const name = h('input', { value: old?.name }), type = select(Object.keys(types)), q = h('input', { value: old?.q });
  const reveal = h('input', { type: 'checkbox', checked: old?.reveal_identities }), history = h('input', { type: 'checkbox' }), rotate = h('input', { type: 'checkbox' });
  type.value = old?.type ?? 'webhook';
  type.disabled = !!old;
  let controls = typeControls(types[type.value], old);
  const ofType = h('div', { class: 'fields' }, controls.fields);
  type.addEventListener('change', () => {
    controls = typeControls(types[type.value]);
    fill(ofType, controls.fields);
  });

  async function save() {
    // A search that is sent again would be read anew, with this credential's right to find people.
    const body = { name: name.value, q: q.value === old?.q ? undefined : q.value, reveal_identities: reveal.checked, ...controls.read() };
    const { secret } = await (old
      ? call('destinations/' + old.id, { method: 'PATCH', body: { ...body, rotate_secret: rotate.checked } })
      : call('destinations', { body: { ...body, type: type.value, from_sequence: history.checked ? 1 : undefined } }));
    box.close();
    if (secret) showSecret('The signing secret', secret);
    await reload();
  }
  const box = dialog(old ? 'Edit destination' : 'New destination', form(old ? 'Save' : 'Add', [
    field('Name', name), field('Type', type), ofType, field('Search', q, 'Optional. With severity:error, only errors are sent.'),
    !old && checkbox('Send earlier events too', history), checkbox('Send addresses and names, not pseudonyms', reveal),
    old?.type === 'webhook' && checkbox('Make a new signing secret', rotate),
  ], save));
}
