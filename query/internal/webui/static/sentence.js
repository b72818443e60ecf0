// An event as a sentence: who did what to which thing, and on whose behalf.

import { badge, count, h } from './dom.js';
import { isWhiteLabel } from './look.js';

/** @typedef {import('./api.js').AuditEvent} AuditEvent */

const longest = 200;

/** @param {string} [value] */
const readable = (value = '') => /^id:[0-9a-f]{12,24}$/.test(value) ? '' : value;

/** @param {Record<string, any>} e @returns {string} */
export const actor = (e) => readable(e.actor_email) || readable(e.actor_name) || e.actor_id || e.actor_email || e.actor_name || '';

/** @param {Record<string, any>} e @returns {string} */
export const resource = (e) => readable(e.resource_name) || e.resource_id || e.resource_name || '';

/** A producer can send the action too, but not the source. @param {AuditEvent} e */
export const isFiring = (e) => e.source === 'annal' && e.action === 'alert.fire';

const regular = `accept access add approve archive assign assume attach change clone close connect create delete deploy describe detach disable disconnect
  download edit enable erase expire export grant impersonate import install invite join list lock merge move open patch publish reject release remove rename
  replay request restore revoke rotate search share sign start suspend sync test unlock update upload view`.split(/\s+/);

/** Each verb with its past tense. */
const verbs = [...regular.map((verb) => [verb, verb.replace(/e?$/, 'ed')]), ['run', 'ran'], ['read', 'read'], ['get', 'got'], ['put', 'put'], ['set', 'set'],
  ['reset', 'reset'], ['send', 'sent'], ['write', 'wrote'], ['leave', 'left'], ['stop', 'stopped'], ['copy', 'copied'], ['modify', 'modified'], ['transfer', 'transferred']];
const verbOf = new Map(verbs.flatMap((forms) => forms.map((form) => [form, forms])));

/** These take no object. @type {[RegExp, string[]][]} */
const sessions = [[/(^| )(log|sign) ?(in|on)$/, ['log in', 'logged in']], [/(^| )(log|sign) ?(out|off)$/, ['log out', 'logged out']]];

/** @param {string} text */
const words = (text) => text.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase().split(/[\s_-]+/).filter(Boolean);

/** Reads dashboard.view, role.assigned, iam.DeleteUser or user.login_failed. An action without a known verb is not guessed at. @param {string} action */
function parse(action) {
  const parts = action.slice(0, longest).split(/[.:/]/).map(words), last = parts.pop() ?? [];
  const failed = last.at(-1) === 'failed' && last.length > 1 && !!last.pop();
  const session = sessions.find(([pattern]) => pattern.test(last.join(' ')));
  if (session) return { forms: session[1], noun: '', failed };
  const at = [0, last.length - 1].find((i) => verbOf.has(last[i]));
  if (at === undefined) return null;
  const noun = last.length > 1 ? last.filter((_, i) => i !== at) : parts.at(-1) ?? [];
  return { forms: verbOf.get(last[at]) ?? [], noun: noun.join(' '), failed };
}

/** @param {string} text */
const named = (text) => h('b', {}, text.slice(0, longest));

/** @param {AuditEvent} e @returns {import('./dom.js').Child[]} */
export function sentence(e) {
  if (isFiring(e)) {
    const { alert_name: name = '', count: n = 0, group = '' } = e.metadata ?? {};
    return ['The alert ', named(name), ` fired on ${count(n, 'event')}`, group && ' for ', group && named(group)];
  }
  const who = [actor(e) ? named(actor(e)) : e.source === 'annal' && e.actor_type === 'system' && !isWhiteLabel() ? 'Annal' : e.actor_type === 'system' ? 'The system' : 'Somebody', ' ',
    e.impersonated_user_id && badge('as ' + e.impersonated_user_id.slice(0, longest), 'warning'), e.impersonated_user_id && ' '];
  const kind = words((e.resource_type ?? '').slice(0, longest)).join(' '), thing = resource(e) ? [kind && kind + ' ', named(resource(e))] : [];
  const parsed = parse(e.action), tried = !['success', 'unknown'].includes(e.outcome);
  if (!parsed) return [...who, tried ? 'tried ' : 'did ', h('code', {}, e.action.slice(0, longest)), thing.length > 0 && ' on ', ...thing];
  const { forms: [present, past], noun, failed } = parsed;
  const verb = failed || e.outcome === 'failure' ? 'failed to ' + present : tried ? 'tried to ' + present : past;
  if (!thing.length) return [...who, `${verb} ${noun}`.trim()];
  if (!kind) return [...who, noun ? `${verb} ${noun} ` : `${verb}: `, ...thing];
  return [...who, noun && ` ${kind}`.endsWith(' ' + noun) || present === 'access' ? verb + ' ' : noun ? `${verb} ${noun} on ` : `${verb}: `, ...thing];
}
