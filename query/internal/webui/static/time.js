// Times as the view shows them: in the zone that it names, or else in the browser's.

import { view } from './state.js';

export const minute = 60_000, hour = 60 * minute, day = 24 * hour;

export const ownZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** @param {string} timeZone */
const clockOf = (timeZone) => new Intl.DateTimeFormat('en-US', {
  timeZone, hourCycle: 'h23', year: 'numeric', month: '2-digit', day: '2-digit', hour: '2-digit', minute: '2-digit', second: '2-digit',
});

let current = { asked: '', zone: ownZone, clock: clockOf(ownZone) };

/** A zone that does not exist still goes to the server, which says so. */
function chosen() {
  if (current.asked === view.tz) return current;
  try {
    current = { asked: view.tz, zone: view.tz || ownZone, clock: clockOf(view.tz || ownZone) };
  } catch {
    current = { asked: view.tz, zone: ownZone, clock: clockOf(ownZone) };
  }
  return current;
}

export const zone = () => chosen().zone;

/** Whether a bound is a time that the browser reads as the server does, unlike a date or now-1h. @param {string} text */
export const isInstant = (text) => /T.*(Z|[+-]\d\d:\d\d)$/.test(text) && !Number.isNaN(Date.parse(text));

/** The time as YYYY-MM-DDTHH:MM:SS on the zone's clock. @param {string | number} time */
export function wall(time) {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return '';
  const part = Object.fromEntries(chosen().clock.formatToParts(date).map(({ type, value }) => [type, value]));
  return `${part.year.padStart(4, '0')}-${part.month}-${part.day}T${part.hour}:${part.minute}:${part.second}`;
}

/** @param {string | number} time */
export const stamp = (time) => wall(time).replace('T', ' ');

/** Reads what {@link wall} writes. @param {string} text */
export function instant(text) {
  const asUTC = Date.parse(text + 'Z');
  /** @param {number} time */
  const offset = (time) => Date.parse(wall(time) + 'Z') - time;
  // The offset at the first guess can be that of the other side of a change of the clocks.
  return new Date(asUTC - offset(asUTC - offset(asUTC))).toISOString();
}

const relativeFormat = new Intl.RelativeTimeFormat('en');

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const units = [['year', 365 * day], ['month', 30 * day], ['day', day], ['hour', hour], ['minute', minute]];

/** Such as 5 minutes ago. @param {string} time */
export function age(time) {
  const ahead = Date.parse(time) - Date.now(), unit = units.find(([, length]) => Math.abs(ahead) >= length);
  return unit ? relativeFormat.format(Math.trunc(ahead / unit[1]), unit[0]) : 'just now';
}

/** @type {Record<string, [string, number]>} */
export const ranges = {
  '15m': ['Last 15 minutes', 15 * minute], '1h': ['Last hour', hour], '24h': ['Last 24 hours', day],
  '7d': ['Last 7 days', 7 * day], '30d': ['Last 30 days', 30 * day], '90d': ['Last 90 days', 90 * day],
};

/** @typedef {{q: string, from: string, to: string, tz: string}} Filter */

/** The view's filter as request parameters, with one of the ranges fixed at this moment. @returns {Filter} */
export function filter() {
  const from = Object.hasOwn(ranges, view.range) ? new Date(Date.now() - ranges[view.range][1]).toISOString() : view.from;
  return { q: view.q, from, to: view.to, tz: view.tz || ownZone };
}

/** An event that is dated beyond this is in the future, and not just from a clock that is a little fast. */
export const horizon = 'now+5m';

/** @param {import('./api.js').AuditEvent} e has just been sealed */
export const isAhead = (e) => Date.parse(e.ts) - Date.parse(e.created_at) > 5 * minute;

/** Whether the view's range says nothing about the future. */
export const hidesFuture = () => !view.to && !/^now[+ ]/.test(filter().from) && !(Date.parse(filter().from) > Date.now());
