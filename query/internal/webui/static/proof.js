// Checks an event's inclusion proof in the browser, by the rules of docs/format.md.

import { call, parse, Problem, request } from './api.js';
import { count, field, fill, form, h, icon } from './dom.js';
import { view } from './state.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */
/** @typedef {{record: string, checkpoint: string, hashes: string[] | null}} Proof */

/** @param {string} text */
const utf8 = (text) => new TextEncoder().encode(text);
/** @param {string} text */
const fromBase64 = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
/** @param {...ArrayLike<number>} parts */
const sha256 = async (...parts) => new Uint8Array(await crypto.subtle.digest('SHA-256', Uint8Array.from(parts.flatMap((part) => Array.from(part)))));

/** @param {string} note @param {string} verifierKey */
async function openCheckpoint(note, verifierKey) {
  const [, name, encoded] = verifierKey.trim().match(/^([^+]+)\+[0-9a-f]{8}\+([A-Za-z0-9+/]{44})$/) ?? [];
  if (!name) throw new Error('That is not a verifier key.');
  const key = await crypto.subtle.importKey('raw', fromBase64(encoded).slice(1), 'Ed25519', false, ['verify']);
  const body = note.slice(0, note.lastIndexOf('\n\n') + 1);
  const signature = note.slice(body.length).split('\n').find((line) => line.startsWith(`— ${name} `))?.split(' ')[2];
  if (!signature || !await crypto.subtle.verify('Ed25519', key, fromBase64(signature).slice(4), utf8(body))) throw new Error('The checkpoint is not signed by the verifier key.');
  const [origin, size, root] = body.split('\n');
  if (origin !== `${name}/${view.tenant}`) throw new Error('The checkpoint is of another tenant.');
  return { size: Number(size), root: fromBase64(root) };
}

/** The root that a path leads to, or null if it has the wrong length. @param {Proof} proof @param {number} index @param {number} size */
async function climb({ record, hashes }, index, size) {
  const path = (hashes ?? []).map(fromBase64);
  let hash = await sha256([0], await sha256(utf8(record)));
  for (let last = size - 1; last > 0; index = Math.floor(index / 2), last = Math.floor(last / 2)) {
    if (index === last && index % 2 === 0) continue; // the last node of its level has no sibling
    const sibling = path.shift();
    if (!sibling) return null;
    hash = await (index % 2 ? sha256([1], sibling, hash) : sha256([1], hash, sibling));
  }
  return path.length ? null : hash;
}

/** Whether a value is the sealed one. An identity stands where the record has a pseudonym. @param {unknown} sealed @param {unknown} shown */
function same(sealed, shown) {
  const pieces = (JSON.stringify(sealed) ?? '').split(/id:[0-9a-f]{24}/), text = JSON.stringify(shown) ?? '';
  if (pieces.length === 1) return text === pieces[0];
  let at = 0;
  return text.startsWith(pieces[0]) && text.endsWith(pieces[pieces.length - 1]) && pieces.every((piece) => {
    const found = text.indexOf(piece, at);
    at = found + piece.length;
    return found >= 0;
  });
}

/** Returns the size of the log that holds the event, or throws. @param {AuditEvent} e @param {Proof} proof @param {string} verifierKey */
export async function check(e, proof, verifierKey) {
  const { size, root } = await openCheckpoint(proof.checkpoint, verifierKey);
  const record = parse(proof.record);
  const differs = Object.keys({ ...record, ...e }).find((name) => name !== 'record_hash' && name !== 'worm_ref' && !same(record[name], e[name]));
  if (differs) throw new Error(`The sealed record has another ${differs}.`);
  if (!(record.sequence_id >= 1 && record.sequence_id <= size) || String(await climb(proof, record.sequence_id - 1, size)) !== String(root)) {
    throw new Error('The record is not in the signed log.');
  }
  return size;
}

/** @param {AuditEvent} e @param {AbortSignal} signal */
export function proofSection(e, signal) {
  const summary = h('summary', {}, icon('shield'), 'Checking the proof…'), element = h('details', { class: 'proof' }, summary);

  /** @param {string} tone @param {string} title @param {string} reason */
  function conclude(tone, title, reason) {
    element.className = 'proof ' + tone;
    fill(summary, icon('shield'), h('span', { role: 'status' }, h('b', {}, title), ' ', reason));
  }

  async function run() {
    if (!isSecureContext) return conclude('', 'Not checked.', 'A browser can check proofs only over HTTPS or on localhost.');
    const [proof, served] = await Promise.all([call(`events/${e.id}/proof`, { signal }), request('/v1/verifier-key', { signal }).then((reply) => reply.text())]);
    const key = h('input', { value: served.trim(), spellcheck: 'false' });
    const verify = () => check(e, proof, key.value).then((size) => conclude('good', 'Verified in this browser.', `Record ${count(e.sequence_id)} of ${count(size)} in the signed log.`), fail);
    element.append(h('pre', {}, proof.checkpoint),
      form('Check with this key', [field('Verifier key', key, 'This one came from the server. To trust nobody, paste the one that you were given.')], verify));
    await verify();
  }

  /** @param {Error} error */
  function fail(error) {
    const unanswered = error instanceof Problem && error.type !== 'urn:annal:problem:broken-log';
    if (error.name === 'NotSupportedError') conclude('', 'Not checked.', 'This browser cannot check Ed25519 signatures.');
    else conclude(unanswered ? '' : 'error', unanswered ? 'Not checked.' : 'The proof fails.', error.message);
  }

  run().catch(fail);
  return element;
}
