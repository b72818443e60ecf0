package scrub

import "strings"

// cardIssuers gives the first digits and the lengths of payment card numbers.
var cardIssuers = []struct {
	from, to          string
	shortest, longest int
}{
	{"4", "4", 16, 16},                             // Visa
	{"51", "55", 16, 16}, {"2221", "2720", 16, 16}, // Mastercard
	{"34", "34", 15, 15}, {"37", "37", 15, 15}, // American Express
	{"6011", "6011", 16, 16}, {"644", "659", 16, 16}, // Discover
	{"3528", "3589", 16, 16},                                           // JCB
	{"300", "305", 14, 14}, {"36", "36", 14, 14}, {"38", "38", 14, 14}, // Diners Club
	{"62", "62", 16, 19}, // UnionPay
}

// cardGroupings are the ways in which people write a card's digits apart.
var cardGroupings = [][]int{{4, 4, 4, 4, 3}, {4, 4, 4, 4}, {4, 6, 5}, {4, 6, 4}, {4, 4, 4, 3}}

// number applies the rules for a word that starts with a digit.
func (sc *scan) number(start, end int) hit {
	if first := sc.text[start]; '2' <= first && first <= '6' && len(sc.text)-start >= 14 && !continuesNumber(sc.text, start-1, -1) {
		if last := cardEnd(sc.text, start, end); last > 0 && (last > end || !sc.counts(start)) {
			return secretAt(start, last)
		}
	}
	return botToken(sc.text, start, end)
}

// cardEnd returns the end of a card number, whole or in groups, whose first word is from start to end. It is zero if there is none.
func cardEnd(text string, start, end int) int {
	if end-start > 4 {
		if !allDigits(text[start:end]) || !isCard(text[start:end]) || continuesNumber(text, end, 1) {
			return 0
		}
		return end
	}
	for _, groups := range cardGroupings {
		digits, i := "", start
		for n, size := range groups {
			if n > 0 && oneOf(byteAt(text, i), " -.") && text[i] == text[end] {
				i++
			}
			if skip(text, i, isDigit) != i+size {
				digits = ""
				break
			}
			digits, i = digits+text[i:i+size], i+size
		}
		if isCard(digits) && !continuesNumber(text, i, 1) {
			return i
		}
	}
	return 0
}

// counts reports whether the number at i is named as an id or a measure. One long
// number in ten passes a card's check digit, and losing those would lose evidence.
func (sc *scan) counts(i int) bool {
	if i == 0 {
		return sc.under.counts
	}
	signs := skipBack(sc.text, i-4, i, func(c byte) bool { return oneOf(c, ` =:#/"'`) })
	word := wordBefore(sc.text, signs)
	if strings.EqualFold(word, "number") || strings.EqualFold(word, "no") {
		word = wordBefore(sc.text, signs-len(word))
	}
	n := sc.name(word)
	return n.counts || oneOf(sc.text[i-1], "/#") && !n.card && !strings.HasPrefix(n.folded, "card")
}

// continuesNumber reports whether text[i] joins the digits beside it to a longer
// id or to a fraction. step points away from the digits.
func continuesNumber(text string, i, step int) bool {
	c, beyond := byteAt(text, i), byteAt(text, i+step)
	if c == '_' || c == '-' {
		return isAlnum(beyond) && !strings.HasSuffix(strings.ToLower(text[max(0, i-4):i]), "card")
	}
	return isAlnum(c) || c == '.' && isDigit(beyond)
}

func isCard(digits string) bool {
	for _, issuer := range cardIssuers {
		if len(digits) < issuer.shortest || len(digits) > issuer.longest {
			continue
		}
		if first := digits[:len(issuer.from)]; issuer.from <= first && first <= issuer.to {
			return luhn(digits)
		}
	}
	return false
}

func luhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		d := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			d = d*2%10 + d*2/10
		}
		sum += d
	}
	return sum%10 == 0
}
