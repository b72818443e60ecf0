// The console's figures for the whole installation.

import { call } from './api.js';
import { count, failure, fill, h } from './dom.js';

/**
 * @typedef {{lag_seconds: number, raw_fill_ratio: number, sealed_fill_ratio: number, clickhouse_answers: boolean, own_log_verifies: boolean, down: string[],
 *   stalled: {stage: string, partition: number, seconds: number}[]}} Pipeline
 */

const refreshEvery = 5000, slowSeconds = 10;

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const units = [[86_400, 'day'], [3600, 'hour'], [60, 'minute']];
  const [length, name] = units.find(([length]) => seconds >= length) ?? [1, 'second'];
  return count(Math.floor(seconds / length), name);
}

/** @param {string} title @param {string} value @param {string} tone */
const tile = (title, value, tone = '') => h('div', { class: 'card tile ' + tone }, h('dt', {}, title), h('dd', {}, value));

/** @param {Pipeline} state */
const troubles = (state) => [
  ...state.clickhouse_answers ? [] : ['ClickHouse does not answer.'],
  ...state.own_log_verifies ? [] : ['The installation’s own log, _annal, does not verify.'],
  ...state.down.map((server) => `ClickHouse is down on ${server}.`),
  ...state.stalled.map(({ stage, partition, seconds }) => `The stage ${stage} has made no progress in partition ${partition} for ${duration(seconds)}.`),
];

/** Keeps itself up to date while it is on the screen. */
export function overview() {
  const element = h('section', { class: 'overview', 'aria-label': 'The installation' });
  async function load() {
    /** @param {boolean} problems @returns {Promise<number>} */
    const tenants = async (problems) => (await call('/v1/tenants', { query: { limit: 1, problems: String(problems) } })).total;
    try {
      /** @type {[Pipeline, number, number]} */
      const [state, all, troubled] = await Promise.all([call('/v1/pipeline'), tenants(false), tenants(true)]);
      const lag = state.lag_seconds, filled = Math.max(state.raw_fill_ratio, state.sealed_fill_ratio);
      fill(element, h('dl', {}, tile('Tenants', count(all)), tile('With problems', count(troubled), troubled ? 'error' : 'good'),
        tile('Pipeline lag', lag === 0 ? 'None' : lag < 1 ? 'Under a second' : duration(lag), state.stalled.length ? 'error' : lag >= slowSeconds ? 'warning' : 'good'),
        tile('Streams', `${Math.round(100 * filled)}% full`, filled >= 0.9 ? 'error' : filled >= 0.5 ? 'warning' : '')), troubles(state).map(failure));
    } catch (error) {
      fill(element, failure(error));
    }
  }
  const next = () => setTimeout(() => element.isConnected && !document.hidden ? load().then(next) : next(), refreshEvery);
  load().then(next);
  return element;
}
