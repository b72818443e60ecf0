package format

import (
	"bufio"
	"bytes"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxWindow is the largest zstd window that [Open] decodes, and so the most
// memory that a compressed stream can demand.
const maxWindow = 16 << 20

const zstdMark = "\x28\xb5\x2f\xfd"

// notText has the first bytes of the files that people take for tables of events.
var notText = map[string]string{"PAR1\x15": "a Parquet file", "PK\x03\x04": "a ZIP archive or a workbook", "\xd0\xcf\x11\xe0": "an Excel workbook"}

// Window returns src again, and the memory that [Open] may take for it if that is much.
func Window(src io.Reader) (io.Reader, int64) {
	in := peekable(src)
	if startsWith(in, zstdMark) {
		return in, maxWindow
	}
	return in, 0
}

// Open returns the UTF-8 text of src, which may be compressed with gzip or zstd
// and may start with a byte-order mark. Closing the result does not close src.
func Open(src io.Reader) (io.ReadCloser, error) {
	in := peekable(src)
	text := &opened{}
	switch {
	case startsWith(in, "\x1f\x8b"):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("reading gzip: %w", err)
		}
		in = peekable(unzipped)
	case startsWith(in, zstdMark):
		unzipped, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderLowmem(true))
		if err != nil {
			return nil, fmt.Errorf("reading zstd: %w", err)
		}
		text.zstd = unzipped
		in = peekable(unzipped)
	}
	text.Reader = in
	for mark, kind := range notText {
		if startsWith(in, mark) {
			_ = text.Close()
			return nil, fmt.Errorf("this is %s; Annal reads text such as JSON lines, which can be compressed with gzip or zstd", kind)
		}
	}
	switch {
	case startsWith(in, "\xef\xbb\xbf"):
		_, _ = in.Discard(3)
	case startsWith(in, "\xff\xfe"), startsWith(in, "{\x00"), startsWith(in, "[\x00"):
		text.Reader = transform.NewReader(in, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder())
	case startsWith(in, "\xfe\xff"), startsWith(in, "\x00{"), startsWith(in, "\x00["):
		text.Reader = transform.NewReader(in, unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder())
	}
	return text, nil
}

// peekable repeats src's first error for ever, so that one which a Peek met
// reaches the reader too.
func peekable(src io.Reader) *bufio.Reader { return bufio.NewReaderSize(&sticky{src: src}, 512) }

type sticky struct {
	src io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.src.Read(p)
	}
	return n, s.err
}

func startsWith(in *bufio.Reader, mark string) bool {
	head, _ := in.Peek(len(mark))
	return bytes.Equal(head, []byte(mark))
}

type opened struct {
	io.Reader
	zstd *zstd.Decoder
}

func (o *opened) Close() error {
	if o.zstd != nil {
		o.zstd.Close()
	}
	return nil
}
