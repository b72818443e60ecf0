// The settings pages that report: rejected messages and verification.

import { call, request } from './api.js';
import { action, card, grid } from './cards.js';
import { count, failure, field, fill, form, h, success } from './dom.js';
import { stamp } from './time.js';

export function rejects() {
  let cursor = '';
  return [card('Rejected messages', 'What producers sent over NATS that could not be accepted, redacted, newest first.', async (reload) => {
    /** @type {{rejects: {received_at: string, reason: string, payload: string}[], next_cursor: string | null}} */
    const page = await call('rejects', { query: { cursor, limit: 50 } });
    /** @param {string} label @param {string} to */
    const turn = (label, to) => action(label, () => {
      cursor = to;
      reload();
    });
    return [
      grid(['Received', 'Reason', 'Message'], page.rejects.map((r) => [h('time', {}, stamp(r.received_at)), r.reason, h('pre', {}, r.payload)]), 'Nothing has been rejected.'),
      h('div', { class: 'actions' }, cursor && turn('Newest', ''), page.next_cursor && turn('Older', page.next_cursor)),
    ];
  })];
}

/** @typedef {{ok: boolean, records: number, expired_through?: number, unlisted_problems?: number, problems: {sequence_id: number, detail: string}[]}} Report */

/** The reply is lines of progress, and then the report. @param {HTMLElement} result */
async function verify(result) {
  const { body } = await request('verify', { method: 'POST', query: { progress: 'true' } });
  const reader = /** @type {ReadableStream} */ (body).pipeThrough(new TextDecoderStream()).getReader();
  for (let text = '', chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (text + chunk.value).split('\n');
    text = lines.pop() ?? '';
    for (const line of lines.map((line) => JSON.parse(line))) {
      if ('ok' in line) return describe(line);
      fill(result, h('progress', { 'aria-label': 'Verification', max: line.total, value: line.done }), `${count(line.done)} of ${count(line.total, 'record')}`);
    }
  }
  throw new Error('The verification broke off before its end.');
}

/** @param {Report} report */
const describe = ({ ok, records, expired_through: expired, unlisted_problems: unlisted = 0, problems }) => ok
  ? success(`The log verifies: ${count(records, 'record')}` + (expired ? `, after ${count(expired)} that retention removed` : ''))
  : h('div', {}, failure(`The log does not verify: ${count(problems.length + unlisted, 'problem')}`), grid(['Sequence', 'Problem'], problems.map((p) => [p.sequence_id, p.detail]), ''));

export const verification = () => [
  card('Verify the log', 'Checks every record against the chain, its HMAC and the signed checkpoint.', async () => form('Verify now', [], verify)),
  card('For an auditor', 'With the key, an evidence bundle can be checked offline. A kept checkpoint shows a later rollback.', async () => {
    const [key, checkpoint] = await Promise.all(['/v1/verifier-key', 'checkpoint'].map(async (path) => (await request(path)).text()));
    return [field('Verifier key', h('input', { class: 'secret', readonly: true, value: key.trim() })), h('h3', {}, 'Latest checkpoint'), h('pre', {}, checkpoint)];
  }),
];
