// Times as the view shows them: in the browser's zone, or in UTC.

import { view } from './state.js';

export const minute = 60_000, hour = 60 * minute, day = 24 * hour;

export const zone = () => view.tz === 'UTC' ? 'UTC' : Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The time as YYYY-MM-DDTHH:MM:SS on the zone's clock. @param {string | number} time */
export function wall(time) {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return '';
  return new Date(date.getTime() - (view.tz === 'UTC' ? 0 : date.getTimezoneOffset() * minute)).toISOString().slice(0, 19);
}

/** @param {string | number} time */
export const stamp = (time) => wall(time).replace('T', ' ');

/** Reads what {@link wall} writes. @param {string} text */
export const instant = (text) => new Date(view.tz === 'UTC' ? text + 'Z' : text).toISOString();

/** @type {Record<string, [string, number]>} */
export const ranges = {
  '15m': ['Last 15 minutes', 15 * minute], '1h': ['Last hour', hour], '24h': ['Last 24 hours', day],
  '7d': ['Last 7 days', 7 * day], '30d': ['Last 30 days', 30 * day], '90d': ['Last 90 days', 90 * day],
};

/** @typedef {{q: string, from: string, to: string, tz: string}} Filter */

/** The view's filter as request parameters, with a relative range fixed at this moment. @returns {Filter} */
export function filter() {
  const from = Object.hasOwn(ranges, view.range) ? new Date(Date.now() - ranges[view.range][1]).toISOString() : view.from;
  return { q: view.q, from, to: view.to, tz: zone() };
}
