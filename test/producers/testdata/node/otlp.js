// Logs three records with the exporter that the argument names. The environment says where to.
import { diag, DiagConsoleLogger, DiagLogLevel } from '@opentelemetry/api';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { BatchLogRecordProcessor, LoggerProvider } from '@opentelemetry/sdk-logs';

diag.setLogger(new DiagConsoleLogger(), DiagLogLevel.WARN);
const { OTLPLogExporter } = await import(`@opentelemetry/exporter-logs-otlp-${process.argv[2]}`);
const provider = new LoggerProvider({
  resource: resourceFromAttributes({ 'service.name': 'billing', 'tenant.id': process.env.TENANT }),
  processors: [new BatchLogRecordProcessor({ exporter: new OTLPLogExporter() })],
});
const logger = provider.getLogger('audit');
logger.emit({
  eventName: 'invoice.void', timestamp: new Date('2026-03-14T08:30:00Z'), severityNumber: 17, body: 'Voided an invoice',
  attributes: { 'user.id': 'u_1', 'user.email': 'first@example.com', 'client.address': '203.0.113.7', 'error.type': 'timeout', amount: 12, password: 'hunter2' },
});
logger.emit({ body: 'an ordinary line' });
logger.emit({ body: { action: 'invoice.send', outcome: 'denied', resource_id: 'inv_7' } });
await provider.shutdown();
