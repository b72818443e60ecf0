package store

import (
	"slices"
	"sort"
)

// A token is a word of a text index, with the number of rows that have it.
type token struct {
	text string
	rows uint64
}

// fewRows is up to where a token is rare.
const fewRows = 16

// deal puts tokens, the commonest first, into groups of about the same number of rows. A token that is missing from an index
// shows in any row that has no other of its group. A rare one has few chances, so the rare ones get half of the groups to themselves.
func deal(tokens []token, count int) [][]string {
	firstRare := sort.Search(len(tokens), func(i int) bool { return tokens[i].rows <= fewRows })
	if count == 1 {
		return dealEvenly(tokens, 1)
	}
	common := dealEvenly(tokens[:firstRare], count-min(count/2, len(tokens)-firstRare))
	return append(common, dealEvenly(tokens[firstRare:], count-len(common))...)
}

func dealEvenly(tokens []token, count int) [][]string {
	groups, rows := make([][]string, min(count, len(tokens))), make([]uint64, min(count, len(tokens)))
	for _, t := range tokens {
		lightest := slices.Index(rows, slices.Min(rows))
		groups[lightest] = append(groups[lightest], t.text)
		rows[lightest] += t.rows
	}
	return groups
}
