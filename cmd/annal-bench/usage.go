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
func status(pid int) string {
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
		if parent := parentLine.FindStringSubmatch(status(pid)); parent != nil && parent[1] == strconv.Itoa(s.cmd.Process.Pid) {
			id = pid
		}
	}
	return id
}

// peakMemory returns a process's most resident memory so far, in MiB.
func peakMemory(pid int) float64 {
	return must(strconv.ParseFloat(peakLine.FindStringSubmatch(status(pid))[1], 64)) / 1024
}

func (s *server) peaks() (own, engine float64) {
	return peakMemory(s.cmd.Process.Pid), peakMemory(s.engine())
}

// processorSeconds returns the time that a process has run so far.
func processorSeconds(pid int) float64 {
	const userField, systemField, ticksPerSecond = 11, 12, 100
	_, afterName, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)))), ") ")
	fields := strings.Fields(afterName)
	return float64(must(strconv.Atoi(fields[userField]))+must(strconv.Atoi(fields[systemField]))) / ticksPerSecond
}

func (s *server) processorSeconds() (own, engine float64) {
	return processorSeconds(s.cmd.Process.Pid), processorSeconds(s.engine())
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
