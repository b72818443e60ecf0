// Exports the current filter through a queued job, and shows its progress.

import { call, request, sleep } from './api.js';
import { count, dialog, fill, form, h, success } from './dom.js';
import { isWhiteLabel } from './look.js';
import { filter } from './time.js';

/** @type {[Record<string, string>, string, string][]} */
const formats = [
  [{ format: 'csv' }, 'CSV', 'For a spreadsheet'],
  [{ format: 'json' }, 'JSON', 'One array'],
  [{ format: 'ndjson' }, 'JSON lines', 'One event a line'],
  [{ format: 'ocsf' }, 'OCSF', 'Version 1.8, for a SIEM or a security lake'],
  [{ format: 'parquet' }, 'Parquet', 'For a notebook or a warehouse'],
  [{ format: 'parquet', time_unit: 'us' }, 'Parquet for Spark 3', 'With times in microseconds'],
  [{ format: 'bundle' }, 'Evidence bundle', 'Sealed records with proofs, which an auditor can check offline'],
];

/** @param {Response} response */
async function save(response) {
  const given = response.headers.get('Content-Disposition')?.match(/filename="(.+)"/)?.[1] ?? 'annal-export';
  const name = isWhiteLabel() ? given.replace(/^annal/, 'audit-log') : given;
  const href = URL.createObjectURL(await response.blob());
  h('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return name;
}

export function exportDialog() {
  const choices = formats.map((_, i) => h('input', { type: 'radio', name: 'format', value: i, checked: i === 0 }));
  const closed = new AbortController(), { signal } = closed;

  /** @param {HTMLElement} result */
  async function run(result) {
    const [chosen] = formats[choices.findIndex((choice) => choice.checked)];
    let job = await call('exports', { method: 'POST', query: { ...filter(), ...chosen }, signal });
    while (job.status !== 'done') {
      if (job.status === 'failed' || job.status === 'withdrawn') throw new Error('The export failed: ' + job.error);
      fill(result, h('progress', { 'aria-label': 'Export', max: job.total || undefined, value: job.total ? job.rows : undefined }),
        job.total ? `${count(job.rows)} of ${count(job.total, 'event')}` : 'Waiting to start…');
      await sleep(400);
      job = await call('exports/' + job.id, { signal });
    }
    fill(result, h('progress', { 'aria-label': 'Download' }), 'Downloading…');
    const name = await save(await request(`exports/${job.id}/download`, { signal }));
    return success(`Saved ${count(job.rows, 'event')} as ${name}`);
  }

  dialog('Export', form('Export', [
    h('p', { class: 'hint' }, 'Every event that matches the search and the time range. The export is logged.'),
    h('div', { role: 'radiogroup', 'aria-label': 'Format' },
      formats.map(([, name, use], i) => h('label', { class: 'choice format' }, choices[i], h('span', {}, h('b', {}, name), h('small', {}, use))))),
  ], run)).addEventListener('close', () => closed.abort());
}
