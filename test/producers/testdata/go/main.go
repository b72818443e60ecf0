// Command exporter logs three records with OpenTelemetry's exporter. The environment says where to.
package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	"go.opentelemetry.io/otel/log"
	sdk "go.opentelemetry.io/otel/sdk/log"
	"go.opentelemetry.io/otel/sdk/resource"
)

func main() {
	ctx := context.Background()
	exporter, err := otlploghttp.New(ctx)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	provider := sdk.NewLoggerProvider(sdk.WithProcessor(sdk.NewBatchProcessor(exporter)),
		sdk.WithResource(resource.NewSchemaless(attribute.String("service.name", "billing"), attribute.String("tenant.id", os.Getenv("TENANT")))))

	var named, ordinary, structured log.Record
	named.SetEventName("invoice.void")
	named.SetTimestamp(time.Date(2026, 3, 14, 8, 30, 0, 0, time.UTC))
	named.SetSeverity(log.SeverityError)
	named.SetBody(attribute.StringValue("Voided an invoice"))
	named.AddAttributes(attribute.String("user.id", "u_1"), attribute.String("user.email", "first@example.com"), attribute.String("client.address", "203.0.113.7"),
		attribute.String("error.type", "timeout"), attribute.Int("amount", 12), attribute.String("password", "hunter2"))
	ordinary.SetBody(attribute.StringValue("an ordinary line"))
	structured.SetBody(attribute.MapValue(attribute.String("action", "invoice.send"), attribute.String("outcome", "denied"), attribute.String("resource_id", "inv_7")))
	for _, record := range []log.Record{named, ordinary, structured} {
		provider.Logger("audit").Emit(ctx, record)
	}
	// A partial success comes back as an error.
	if err := provider.Shutdown(ctx); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
}
