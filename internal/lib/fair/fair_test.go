package fair

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func fill(g *Gate, tenant string) (held int) {
	for g.TryEnter(tenant, 1) {
		held++
	}
	return held
}

func TestTenantsAtTheirLimitsLeaveRoomForTheRest(t *testing.T) {
	g := NewGate(16, 5)
	var held []int
	for _, tenant := range []string{"a", "b", "c", "d", "e", "f", "g", "h"} {
		held = append(held, fill(g, tenant))
	}
	check.Equal(t, "held", held, []int{5, 5, 2, 1, 1, 1, 1, 0})
}

func TestWhoHoldsLeastGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGate(2, 2)
		g.TryEnter("loud", 1)
		g.TryEnter("other", 1)
		entered := make(chan string, 3)
		for _, tenant := range []string{"other", "quiet", "later"} {
			go func() {
				if g.Enter(t.Context(), tenant, 1) {
					entered <- tenant
				}
			}()
			synctest.Wait()
		}
		g.Leave("loud", 1)
		check.Equal(t, "first", <-entered, "quiet")
		g.Leave("quiet", 1)
		check.Equal(t, "second", <-entered, "later")
		g.Leave("other", 1)
		check.Equal(t, "third", <-entered, "other")
	})
}

func TestAWaitThatEndsTakesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGate(100, 1)
		g.TryEnter("a", 1)
		check.Equal(t, "entered", g.EnterWithin(context.Background(), time.Minute, "a", 1), false)
		g.Leave("a", 1)
		check.Equal(t, "what is remembered", []int{len(g.held), len(g.waiting), int(g.used)}, []int{0, 0, 0})
	})
}

func TestAQueueTakesTenantsInTurn(t *testing.T) {
	var q Queue[string]
	for _, item := range []string{"a1", "a2", "a3", "b1", "c1", "b2"} {
		q.Push(item[:1], item)
	}
	var order []string
	for item, ok := q.Peek(); ok; item, ok = q.Peek() {
		order = append(order, item)
		q.Drop()
	}
	check.Equal(t, "the order", order, []string{"a1", "b1", "c1", "a2", "b2", "a3"})
}
