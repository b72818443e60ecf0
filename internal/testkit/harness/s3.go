package harness

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// The login of the S3 server.
const (
	S3AccessKey = "harness"
	S3SecretKey = "harness-secret-key"
)

// s3Server is a real S3 server with Object Lock. It is built once into the user's
// cache folder, so that its many dependencies stay out of go.mod.
const s3Server = "github.com/versity/versitygw/cmd/versitygw@v1.8.0"

var s3Binary = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(shared.cache, "versitygw-"+s3Server[strings.LastIndex(s3Server, "@")+1:])
	path := filepath.Join(dir, "versitygw")
	return path, alone(dir, func() error {
		if _, err := os.Stat(path); err == nil {
			return nil
		}
		install := exec.Command("go", "install", "-ldflags=-w", s3Server)
		install.Env = append(os.Environ(), "GOBIN="+dir)
		if output, err := install.CombinedOutput(); err != nil {
			return fmt.Errorf("building the S3 server: %w\n%s", err, output)
		}
		return nil
	})
})

// S3 is a running S3 server.
type S3 struct {
	*minio.Client
	URL string
}

// StartS3 runs an S3 server until the test ends.
func StartS3(t testing.TB) S3 {
	t.Helper()
	binary, err := s3Binary()
	Must(t, err)
	address := Address()
	cmd := exec.Command(binary, "--access", S3AccessKey, "--secret", S3SecretKey, "--port", address, "--quiet",
		"posix", "--versioning-dir", t.TempDir(), "--sidecar", t.TempDir(), t.TempDir())
	Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	Eventually(t, "the S3 server listens", func() bool { return Listens(address) })
	client, err := minio.New(address, &minio.Options{Creds: credentials.NewStaticV4(S3AccessKey, S3SecretKey, ""), Region: "us-east-1"})
	Must(t, err)
	return S3{client, "http://" + address}
}

// Bucket creates a bucket, with Object Lock or without, and returns its name.
func (s S3) Bucket(t testing.TB, locked bool) string {
	t.Helper()
	name := "b" + strings.ToLower(rand.Text()[:10])
	Must(t, s.MakeBucket(context.Background(), name, minio.MakeBucketOptions{ObjectLocking: locked}))
	return name
}

// Env is what points annal at the server.
func (s S3) Env() []string {
	return []string{"AWS_ENDPOINT_URL_S3=" + s.URL, "AWS_ACCESS_KEY_ID=" + S3AccessKey, "AWS_SECRET_ACCESS_KEY=" + S3SecretKey, "AWS_SESSION_TOKEN=", "AWS_REGION=us-east-1"}
}
