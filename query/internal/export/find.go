package export

import "github.com/annal-audit/annal/internal/api"

// A Stage is how far a job has come, for a dialect that has its own words for that.
type Stage int

// The stages.
const (
	Unfinished Stage = iota
	Ready
	Failed
	Withdrawn
)

// Stage returns the job's.
func (s *Status) Stage() Stage {
	return map[string]Stage{done: Ready, broken: Failed, withdrawn: Withdrawn}[s.State]
}

// Find returns the status of the job that the path names, as [Jobs.Status] would answer with it.
func (j *Jobs) Find(r *api.Request) (*Status, error) {
	found, err := j.find(r)
	if err != nil {
		return nil, err
	}
	return &found.Status, nil
}
