// Uses all of WorkOS's auditLogs client, and fails if Annal answers otherwise than it expects.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { WorkOS } from '@workos-inc/node';

const { hostname, port } = new URL(process.env.ANNAL_URL);
const client = (key) => new WorkOS(key, { apiHostname: hostname, port: Number(port), https: false }).auditLogs;
const producer = client(process.env.PRODUCER_KEY);
const operator = client(process.env.OPERATOR_KEY);

const event = (changes) => ({
  action: 'document.shared',
  occurredAt: new Date('2026-03-14T08:30:00Z'),
  actor: { id: 'user_1', type: 'user', name: 'First Person', metadata: { role: 'owner' } },
  targets: [{ id: 'doc_1', type: 'document', name: 'Plan' }, { id: 'user_2', type: 'user', name: 'Second Person' }],
  context: { location: '203.0.113.7', userAgent: 'Firefox' },
  metadata: { pages: 3, password: 'hunter2' },
  ...changes,
});

const schema = (metadata) => ({ action: 'document.shared', actor: { metadata: { role: 'string' } }, targets: [{ type: 'document' }, { type: 'user' }], metadata });
assert.equal((await operator.createSchema(schema({ pages: 'number' }))).version, 1);
assert.deepEqual((await operator.createSchema(schema({ pages: 'string' }))).metadata, { pages: 'string' });
const versions = await (await operator.listSchemas('document.shared')).autoPagination();
assert.deepEqual(versions.map((each) => each.version), [2, 1]);

await producer.createEvent('org_a', event());
await producer.createEvent('org_a', event({ version: 2, metadata: { pages: 'three' } }));
for (const second of ['00', '05']) {
  await producer.createEvent('org_a', event({ action: 'team.joined', targets: [{ id: 'team_1', type: 'team' }], occurredAt: new Date(`2026-03-14T09:00:${second}Z`) }), { idempotencyKey: 'join-1' });
}
await assert.rejects(producer.createEvent('org_a', event({ metadata: { pages: 'three' } })),
  { name: 'BadRequestException', code: 'invalid_audit_log_event', errors: [{ instancePath: '/metadata/pages', message: 'must be of type number' }] });
await assert.rejects(producer.createEvent('org_a', event({ actor: { type: 'user' } })), { name: 'UnprocessableEntityException', message: /event.actor.id is required/ });
await assert.rejects(operator.createEvent('org_unknown', event()), { name: 'NotFoundException' });
await assert.rejects(client('sk_wrong').createEvent('org_a', event()), { name: 'UnauthorizedException' });

const range = { organizationId: 'org_a', rangeStart: new Date('2026-03-14'), rangeEnd: new Date('2026-03-15') };
async function rows(filters) {
  let job = await operator.createExport({ ...range, ...filters });
  while (job.state === 'pending') {
    await setTimeout(20);
    job = await operator.getExport(job.id);
  }
  const file = await fetch(job.url);
  assert.equal(file.status, 200);
  return (await file.text()).trim().split('\r\n').slice(1);
}
await assert.rejects(producer.createExport(range), { status: 403 });
assert.equal((await rows({})).length, 3);
assert.equal((await rows({ targets: ['user'], actorNames: ['First Person'], actorIds: ['user_1'] })).length, 2);
assert.match((await rows({ actions: ['team.joined'] })).join(), /^evt_\w+,team.joined,2026-03-14T09:00:00Z,user,user_1,First Person,/);

assert.deepEqual(await operator.getOrganizationAuditLogsRetention({ id: 'org_a' }), { retentionPeriodInDays: null });
assert.deepEqual(await operator.updateOrganizationAuditLogsRetention({ id: 'org_a', retentionPeriod: '2_YEARS' }), { retentionPeriodInDays: 730 });
