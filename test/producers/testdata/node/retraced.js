// Reports events with Retraced's client, which throws unless each hash is the one that it computes. It prints a viewer token.
import assert from 'node:assert/strict';
import retraced from '@retracedhq/retraced';

const client = (apiKey) => new retraced.Client({ endpoint: process.env.ANNAL_URL, projectId: 'any', apiKey, component: 'web', version: '1.2' });
const producer = client(process.env.PRODUCER_KEY);
const group = { id: 'group_a', name: 'A' };

assert.match(await producer.reportEvent({
  action: 'document.delete', crud: 'd', created: new Date('2026-03-14T08:30:00Z'), group, description: 'Deleted the plan', source_ip: '2001:db8::7', is_failure: true,
  actor: { id: 'u:1', name: 'First Person', href: '/users/1' }, target: { id: 'doc%1', type: 'document', name: 'Plan' },
  fields: { 'k=;': 'x=y;z', password: 'hunter2' }, external_id: 'ext:1', metadata: { region: 'eu' },
}), /^evt_/);

const awkward = [
  {}, { fields: {} }, { metadata: {} }, { is_anonymous: true, actor: {} }, { external_id: '' }, { source_ip: 'not an address' },
  { fields: { '😀': 'a', 'ﬁ': 'b', 10: 'c', 9: 'd', Z: '', é: '\n"' } },
  { fields: { n: 1.5, big: 1e21, zero: 0, no: false, nothing: null, list: ['a:b', null, [2]], object: { a: 1 } } },
];
const ids = await producer.reportEvents(awkward.map((changes, i) => ({ action: 'bulk.item', group: { id: i % 2 ? 'group_b' : 'group_a' }, ...changes })));
assert.equal(new Set(ids).size, awkward.length);
await assert.rejects(producer.reportEvents([{ action: 'never.stored', group }, { action: '', group }]), /400/);
await assert.rejects(client('wrong').reportEvent({ action: 'never.stored', group }), /401/);
await assert.rejects(producer.getViewerToken('group_a', 'u:1', false), /403/);
console.log(await client(process.env.OPERATOR_KEY).getViewerToken('group_a', 'u:1', false));
