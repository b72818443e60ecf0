package chain

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
)

// A Checkpoint commits to the first Size records of a tenant's log.
type Checkpoint struct {
	Tenant string
	Size   uint64
	Root   Hash
}

// A Boundary allows the removal of a tenant's first Size records. It holds what
// is needed to verify the records that follow.
type Boundary struct {
	Checkpoint
	Last Hash // the SHA-256 of the last line that may be removed
}

// boundaryOrigin follows the tenant in a boundary's first line. A tenant id has
// no slash, so a boundary is never a checkpoint.
const boundaryOrigin = "/retention"

// Checkpoint returns the head's checkpoint.
func (h *Head) Checkpoint() Checkpoint { return Checkpoint{h.Tenant, h.Size, h.Root()} }

// Sign returns the checkpoint as a C2SP signed note.
func (c Checkpoint) Sign(signer note.Signer) (string, error) { return c.sign(signer, "", "") }

// Sign returns the boundary as a signed note.
func (b Boundary) Sign(signer note.Signer) (string, error) {
	return b.sign(signer, boundaryOrigin, hex.EncodeToString(b.Last[:])+"\n")
}

func (c Checkpoint) sign(signer note.Signer, origin, extension string) (string, error) {
	text := fmt.Sprintf("%s/%s%s\n%d\n%s\n%s", signer.Name(), c.Tenant, origin, c.Size, base64.StdEncoding.EncodeToString(c.Root[:]), extension)
	signed, err := note.Sign(&note.Note{Text: text}, signer)
	return string(signed), err
}

// OpenCheckpoint checks a signed checkpoint. If tenant is not empty, it must be that tenant's.
func OpenCheckpoint(signed, tenant string, key *Trust) (Checkpoint, error) {
	c, _, err := open(signed, tenant, "", key)
	if err != nil {
		return c, fmt.Errorf("the checkpoint %w", err)
	}
	return c, nil
}

// OpenBoundary checks a signed boundary of the tenant.
func OpenBoundary(signed, tenant string, key *Trust) (Boundary, error) {
	c, extension, err := open(signed, tenant, boundaryOrigin, key)
	if err != nil {
		return Boundary{}, fmt.Errorf("the retention boundary %w", err)
	}
	last, err := hex.DecodeString(extension)
	if err != nil || len(last) != len(Hash{}) {
		return Boundary{}, fmt.Errorf("the retention boundary %w", errMalformed)
	}
	return Boundary{c, Hash(last)}, nil
}

// TenantOf returns the tenant that a note names. It checks nothing.
func TenantOf(signed string) string {
	origin, _, _ := strings.Cut(signed, "\n")
	return append(strings.Split(origin, "/"), "", "")[2] // the key's name has one slash
}

var errMalformed = errors.New("is malformed")

func open(signed, tenant, origin string, key *Trust) (c Checkpoint, extension string, err error) {
	n, err := note.Open([]byte(signed), key)
	if err != nil {
		return c, "", errors.New("is not signed by the verifier key")
	}
	// A key that was replaced may have been stolen. What it signed counts only under a checkpoint of a later one.
	if origin == "" && key.isEarlier(n.Sigs[0].Hash) {
		return c, "", errors.New("is signed by a key that the verifier key has replaced; check it with that earlier key")
	}
	lines := strings.Split(n.Text, "\n")
	if len(lines) < 4 {
		return c, "", errMalformed
	}
	name, ours := strings.CutPrefix(lines[0], key.name+"/")
	name, rightKind := strings.CutSuffix(name, origin)
	size, sizeErr := strconv.ParseUint(lines[1], 10, 62)
	root, rootErr := base64.StdEncoding.DecodeString(lines[2])
	switch {
	case !ours || !rightKind || strings.Contains(name, "/") || sizeErr != nil || rootErr != nil || len(root) != len(Hash{}):
		return c, "", errMalformed
	case tenant != "" && name != tenant:
		return c, "", fmt.Errorf("is of tenant %q, not of %q", name, tenant)
	}
	return Checkpoint{name, size, Hash(root)}, lines[3], nil
}
