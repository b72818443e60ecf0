package kv

// Reload makes a follower read its bucket again, as if it had been out of touch.
func (f *Follower[T]) Reload() { f.askForReload() }
