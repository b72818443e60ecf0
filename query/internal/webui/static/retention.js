// The settings pages for what is kept: retention, legal holds and erasure.

import { call } from './api.js';
import { action, card, grid } from './cards.js';
import { checkbox, confirmed, count, field, fill, form, h, success } from './dom.js';
import { day, stamp } from './time.js';

/** @typedef {{retention_days: number, auto_delete: boolean, grace_until?: string, last_run: {at: string, removed: number, result: string} | null}} Retention */

/** @param {Retention} setting */
const describe = ({ grace_until: grace, last_run: run }) => [
  grace && `The shorter period deletes nothing before ${stamp(grace)}. `,
  run ? `Last run ${stamp(run.at)}: ${run.result}, ${count(run.removed, 'event')} removed.` : 'Retention has not run yet.',
];

/** For how many days a setting keeps events. @param {Pick<Retention, 'retention_days' | 'auto_delete'>} setting */
const keeps = (setting) => setting.auto_delete && setting.retention_days || Infinity;

/** @param {number} days */
async function shortening(days) {
  const cutoff = new Date(Math.max(0, Date.now() - days * day)).toISOString();
  // The count only helps to decide, so the question is asked without it too.
  const older = await call('stats', { query: { q: `created_at:<"${cutoff}"` } }).then(({ total }) => ` Older than that now: ${count(total, 'event')}.`, () => '');
  return `Events will be deleted for good ${count(days, 'day')} after they were stored, unless a legal hold keeps them.${older} Nothing is deleted for 72 hours, and until then you can change your mind.`;
}

const period = () => card('Retention', 'Age counts from when an event was stored. A signed boundary keeps the rest of the log provable.', async () => {
  /** @type {Retention} */
  const setting = await call('retention');
  const days = h('input', { id: 'days', type: 'number', min: 0, required: true, value: setting.retention_days });
  const automatic = h('input', { type: 'checkbox', checked: setting.auto_delete }), status = h('p', { class: 'hint' }, describe(setting));
  return form('Save', [field('Days to keep events', days, '0 keeps them for ever. A shortening deletes nothing for 72 hours.'), checkbox('Delete expired events', automatic), status], async (result) => {
    const wanted = { retention_days: days.valueAsNumber, auto_delete: automatic.checked };
    async function save() {
      fill(status, describe(await call('retention', { method: 'PUT', body: wanted })));
      return success('Saved');
    }
    // Somebody else may have lengthened it since the page was loaded.
    if (keeps(wanted) >= keeps(await call('retention'))) return save();
    confirmed('Shorten retention', await shortening(wanted.retention_days), async () => fill(result, await save()));
  });
});

const holds = () => card('Legal holds', 'A hold stops retention from its start, and every erasure, until it is released.', async (reload) => {
  /** @type {{holds: {id: string, reason: string, from?: string, created_at: string}[]}} */
  const { holds } = await call('holds');
  const reason = h('input', { required: true, maxlength: 500 }), from = h('input', { type: 'date' });
  return [
    grid(['Reason', 'From', 'Placed', ''], holds.map((hold) => [hold.reason, hold.from ? stamp(hold.from) : 'The first event', h('time', {}, stamp(hold.created_at)),
      action('Release', () => confirmed('Release the hold', 'The next retention run deletes what only this hold has kept.', () => call('holds/' + hold.id, { method: 'DELETE' }).then(reload))),
    ]), 'There are no holds.'),
    form('Place a hold', [field('Reason', reason), field('From', from, 'Optional, in UTC. Without it, the whole log is held.')],
      () => call('holds', { body: { reason: reason.value, from: from.value } }).then(reload)),
  ];
});

export const retention = () => [period(), holds()];

export const erasure = () => [card('Erase a person', 'Removes their email addresses and names. The events stay, with pseudonyms, and still verify. Copies that were already sent elsewhere are not reached.', async () => {
  const by = h('select', {}, h('option', { value: 'email' }, 'Email address'), h('option', { value: 'actor_id' }, 'Actor id'));
  const person = h('input', { required: true, autocomplete: 'off' }), sure = h('input', { type: 'checkbox', required: true });
  return form('Erase', [field('Find them by', by), field('Address or id', person), checkbox('I understand that this cannot be undone', sure)], async () => {
    const { erased } = await call('erasures', { body: { [by.value]: person.value.trim() } });
    [person.value, sure.checked] = ['', false];
    return success(erased ? `Erased. Addresses and names removed: ${count(erased)}` : 'No address or name of that person was stored');
  });
})];
