// Package ocsfcheck holds JSON against the published OCSF 1.8 schema, with the OCSF project's own validator.
package ocsfcheck

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/ocsf/ocsf-toolkit/eventschema"
	"github.com/ocsf/ocsf-toolkit/jsonio"
	"github.com/ocsf/ocsf-toolkit/jsonish"
)

// validator reads the compiled schema that the toolkit's module carries.
var validator = sync.OnceValues(func() (eventschema.EventProcessorPipeline, error) {
	dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/ocsf/ocsf-toolkit").Output()
	if err != nil {
		return nil, fmt.Errorf("finding the OCSF toolkit: %w", err)
	}
	schema, err := eventschema.New(filepath.Join(strings.TrimSpace(string(dir)), "test", "schema_v1.8.0.json"))
	if err != nil {
		return nil, err
	}
	return schema.NewEventProcessorPipeline(eventschema.NewValidation())
})

// Validate returns the validator's errors and warnings about one event.
func Validate(line string) error {
	pipeline, err := validator()
	if err != nil {
		return err
	}
	var parsed jsonish.Map
	if err := jsonio.NewDecoder(strings.NewReader(line)).Decode(&parsed); err != nil {
		return err
	}
	result, err := pipeline.ProcessEvent(parsed)
	if err != nil {
		return err
	}
	for _, issue := range append(result.Validation.Errors, result.Validation.Warnings...) {
		err = errors.Join(err, errors.New(issue.Message))
	}
	return err
}
