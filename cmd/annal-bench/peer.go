package main

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
)

// peerName starts the names of VictoriaLogs' measurements.
const peerName = "VictoriaLogs "

// A peer is VictoriaLogs with its default settings, apart from a retention that covers the workload.
type peer struct {
	*bench
	url, dir string
	cmd      *exec.Cmd
	client   *http.Client
}

func (b *bench) servePeer(use func(*peer)) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	address := listener.Addr().String()
	check(listener.Close())
	p := &peer{bench: b, url: "http://" + address, dir: must(os.MkdirTemp(b.dir, "peer-")), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: readers}}}
	defer os.RemoveAll(p.dir)
	p.cmd = exec.Command(b.peerBinary, "-storageDataPath", p.dir, "-httpListenAddr", address, "-retentionPeriod", "100y", "-loggerLevel", "ERROR")
	p.cmd.Stderr = os.Stderr
	check(p.cmd.Start())
	defer func() {
		_ = p.cmd.Process.Signal(syscall.SIGTERM)
		_ = p.cmd.Wait()
	}()
	b.await("VictoriaLogs to start", time.Minute, func() bool {
		_, err := p.post("/health", nil)
		return err == nil
	})
	use(p)
}

func (p *peer) post(path string, body []byte) ([]byte, error) {
	response, err := p.client.Post(p.url+path, "application/stream+json", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("VictoriaLogs answered %s: %s", response.Status, reply)
	}
	return reply, err
}

func (p *peer) query(parameters ...string) []byte {
	return must(p.post("/select/logsql/query?"+values(parameters...).Encode(), nil))
}

func (p *peer) page(filter string) (rows int) {
	return bytes.Count(p.query("query", filter, "limit", strconv.Itoa(pageSize)), []byte{'\n'})
}

// ingest returns the events a second from the first send until all are readable.
func (p *peer) ingest(l load) float64 {
	return float64(l.Events) / seconds(func() {
		parallel(connections, len(l.bodies), func(_, n int) error {
			_, err := p.post("/insert/jsonline?_time_field=ts&_msg_field=message", l.bodies[n])
			return err
		})
		p.await("VictoriaLogs to show all events", time.Hour, func() bool {
			time.Sleep(40 * time.Millisecond)
			return rawjson.Get(string(bytes.TrimSpace(p.query("query", "* | stats count() n"))), "n") == fmt.Sprintf(`"%d"`, l.Events)
		})
	})
}

// settled returns the process's seconds on the processor, once it has had next to none for longer than it keeps parts in memory.
func (p *peer) settled() (spent float64) {
	const idle = 0.4 // it uses up to half of this with nothing to do
	for before := -1.0; spent-before > idle && retry.Sleep(p.ctx, 6*time.Second); {
		before, spent = spent, processorSeconds(p.cmd.Process.Pid)
	}
	return spent
}

func (b *bench) measurePeer(l load, withReads bool) {
	b.servePeer(func(p *peer) {
		b.results.add(peerName+plainRate, p.ingest(l))
		b.results.add(peerName+processorTime, 1e6*p.settled()/float64(l.Events))
		b.results.add(peerName+ownPeak, peakMemory(p.cmd.Process.Pid))
		if !withReads {
			return
		}
		b.results.add(peerName+diskSize, float64(folderSize(p.dir))/float64(l.Events))
		b.timePages(peerName, l.Workload, func(read pageRead, value string) int { return p.page(fmt.Sprintf(read.peer, value)) })
		from, to := period()
		for _, c := range countReads {
			query := fmt.Sprintf("_time:[%sZ, %sZ] | stats by (%s) count() n | sort by (n desc) limit 100", from, to, c.peer)
			if b.timeRead(peerName+c.name, l.Workload, func(question) int { return len(p.query("query", query)) }) == 0 {
				check(fmt.Errorf("%s%s counted nothing", peerName, c.name))
			}
		}
		b.results.add(peerName+readersRate, b.timeReaders(func() int { return p.page("*") }))
	})
}
