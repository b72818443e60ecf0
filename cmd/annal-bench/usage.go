package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// status is what Linux says about a process.
func (*server) status(pid int) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return string(text)
}

var (
	peakLine   = regexp.MustCompile(`VmHWM:\s+(\d+)`)
	parentLine = regexp.MustCompile(`PPid:\s+(\d+)`)
)

// engine returns the id of the embedded ClickHouse's process.
func (s *server) engine() (id int) {
	for _, path := range must(filepath.Glob("/proc/[0-9]*")) {
		pid := must(strconv.Atoi(filepath.Base(path)))
		if parent := parentLine.FindStringSubmatch(s.status(pid)); parent != nil && parent[1] == strconv.Itoa(s.cmd.Process.Pid) {
			id = pid
		}
	}
	return id
}

// peaks returns the most resident memory so far, in MiB, of annal and of its engine.
func (s *server) peaks() (own, engine float64) {
	peak := func(pid int) float64 {
		return must(strconv.ParseFloat(peakLine.FindStringSubmatch(s.status(pid))[1], 64)) / 1024
	}
	return peak(s.cmd.Process.Pid), peak(s.engine())
}

// processorSeconds returns the time that annal and its engine have run so far.
func (s *server) processorSeconds() (own, engine float64) {
	spent := func(pid int) float64 {
		const userField, systemField, ticksPerSecond = 11, 12, 100
		_, afterName, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)))), ") ")
		fields := strings.Fields(afterName)
		return float64(must(strconv.Atoi(fields[userField]))+must(strconv.Atoi(fields[systemField]))) / ticksPerSecond
	}
	return spent(s.cmd.Process.Pid), spent(s.engine())
}

func folderSize(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil // a running server removes files
	})
	return size
}
