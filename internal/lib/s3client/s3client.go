// Package s3client opens a bucket by URL, for the archive and for S3 destinations.
package s3client

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// Config says where a bucket is.
type Config struct {
	// URL is s3://BUCKET/PREFIX, or https://HOST/BUCKET/PREFIX for a server other than AWS.
	URL string
	// Endpoint, if set, is the server of an s3:// URL.
	Endpoint, Region string
	Credentials      *credentials.Credentials
	Transport        http.RoundTripper
	// Tries is how often a request is sent. Zero is once, for callers that retry with their own pauses.
	Tries int
}

// A Bucket is a place within a bucket.
type Bucket struct {
	*minio.Client
	Name string
	// Prefix is empty or ends with a slash.
	Prefix string
}

var errURL = errors.New("the URL must be s3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX")

// Open sends no request.
func Open(cfg Config) (*Bucket, error) {
	address := cfg.URL
	if rest, short := strings.CutPrefix(address, "s3://"); short {
		address = strings.TrimSuffix(cmp.Or(cfg.Endpoint, "https://s3.amazonaws.com"), "/") + "/" + rest
	}
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.User != nil || parsed.RawQuery != "" {
		return nil, errURL
	}
	b := &Bucket{}
	if b.Name, b.Prefix, _ = strings.Cut(strings.Trim(parsed.Path, "/"), "/"); s3utils.CheckValidBucketName(b.Name) != nil {
		return nil, errURL
	}
	if b.Prefix != "" {
		b.Prefix += "/"
	}
	b.Client, err = minio.New(parsed.Host, &minio.Options{Creds: cfg.Credentials, Secure: parsed.Scheme == "https", Region: cfg.Region, Transport: cfg.Transport, MaxRetries: max(1, cfg.Tries)})
	return b, err
}

// FromEnvironment opens one of the operator's own buckets, with the usual AWS variables and files.
func FromEnvironment(location string, tries int) (*Bucket, error) {
	providers := []credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}}
	endpoint := cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))
	// Only AWS itself hands out the credentials of a role.
	if endpoint == "" && strings.HasPrefix(location, "s3://") {
		providers = append(providers, &credentials.IAM{})
	}
	return Open(Config{URL: location, Endpoint: endpoint, Region: cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
		Credentials: credentials.NewChainCredentials(providers), Tries: tries})
}
