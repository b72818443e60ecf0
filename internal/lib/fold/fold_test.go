package fold

import "testing"

func TestPlainSeesEveryByteInEveryPlace(t *testing.T) {
	for c := range 256 {
		for at := range 19 {
			text := []byte("~ ~ ~ ~ ~~~   ~ ~ ~")
			if text[at] = byte(c); Plain(string(text)) != (' ' <= c && c <= '~') {
				t.Fatalf("it is wrong about %q", text)
			}
		}
	}
}
