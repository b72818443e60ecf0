package format

import (
	"bytes"
	"io"
)

// A window is the unread part of a stream that is in memory. It reads only when
// asked for a byte that it lacks, so a pipe's events are seen as they come.
type window struct {
	src   io.Reader
	store []byte
	data  []byte // the unread part of store
	line  int    // of data[0], from 1
	err   error  // why nothing more can be read
}

// has reads until data[i] exists, and reports whether it does.
func (w *window) has(i int) bool {
	for i >= len(w.data) && w.err == nil {
		if len(w.data) == cap(w.data) {
			// A long stream gets a large window, so that reads are few and seldom end inside an event.
			if len(w.data) >= len(w.store)/2 || len(w.store) < 128<<10 {
				w.store = make([]byte, max(4<<10, 2*len(w.store)))
			}
			w.data = w.store[:copy(w.store, w.data)]
		}
		var n int
		n, w.err = w.src.Read(w.data[len(w.data):cap(w.data)])
		w.data = w.data[:len(w.data)+n]
	}
	return i < len(w.data)
}

// advance consumes n bytes and returns them. They are valid until the next read.
func (w *window) advance(n int) []byte {
	taken := w.data[:n]
	w.line += bytes.Count(taken, []byte{'\n'})
	w.data = w.data[n:]
	return taken
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

// peekPast returns the first byte at or after i that is not white space, and its
// index. The byte is zero at the end of the stream or of the look-ahead.
func (w *window) peekPast(i int) (byte, int) {
	for ; i < maxFrame && w.has(i); i++ {
		if !isSpace(w.data[i]) {
			return w.data[i], i
		}
	}
	return 0, i
}

// A scan finds the end of a JSON value by its brackets and quotes alone.
type scan struct {
	depth           int
	quoted, escaped bool
}

// step takes the value's next byte. It reports whether the value ended with that
// byte (1), before it (0), or goes on (-1).
func (s *scan) step(c byte) int {
	switch {
	case s.escaped:
		s.escaped = false
	case s.quoted:
		// A string cannot hold a line break, so a missing quote spoils one line only.
		s.escaped, s.quoted = c == '\\', c != '"' && c != '\n'
		if !s.quoted && s.depth == 0 {
			return 1
		}
	case c == '"':
		s.quoted = true
	case c == '{' || c == '[':
		s.depth++
	case s.depth == 0:
		if c == ',' || c == '}' || c == ']' || isSpace(c) {
			return 0
		}
	case c == '}' || c == ']':
		if s.depth--; s.depth == 0 {
			return 1
		}
	}
	return -1
}

// valueEnd continues s from index i. It stops unfinished at the end of the
// stream, at maxFrame, or deeper than maxDepth.
func (w *window) valueEnd(s *scan, i, maxDepth int) (end int, finished bool) {
	for ; i < maxFrame && s.depth <= maxDepth && (i < len(w.data) || w.has(i)); i++ {
		if n := s.step(w.data[i]); n >= 0 {
			return i + n, true
		}
	}
	return i, false
}

// lineEnd returns the index of the next line break, or unfinished at maxFrame.
func (w *window) lineEnd() (end int, finished bool) {
	for end < maxFrame && w.has(end) {
		if n := bytes.IndexAny(w.data[end:], "\r\n"); n >= 0 {
			return end + n, true
		}
		end = len(w.data)
	}
	return end, end < maxFrame
}
