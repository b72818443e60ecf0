// Package ident makes the ids of things that are listed in the order of their making.
package ident

import "github.com/google/uuid"

// New returns a UUID that sorts after every earlier one of this process. A time of creation is
// kept to the millisecond, which several things can share, so their ids must tell which came first.
func New() string { return uuid.Must(uuid.NewV7()).String() }
