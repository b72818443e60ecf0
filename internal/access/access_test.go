package access

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestAKeyAcceptsItsSecretUntilRotationOrRevocationEndsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := &Key{Type: SecretType}
		first := key.Mint()
		id, _ := keyID(first)
		check.Equal(t, "the id in the secret", id, key.ID)
		check.Equal(t, "its own secret", key.Accepts(first), nil)
		check.Equal[error](t, "a guess", key.Accepts(first+"x"), errUnknown)

		second := key.Rotate(time.Hour)
		time.Sleep(time.Hour - time.Second)
		check.Equal(t, "within the grace period", errors.Join(key.Accepts(first), key.Accepts(second)), nil)
		time.Sleep(time.Second)
		check.Holds(t, "after it", fmt.Sprint(key.Accepts(first)), "grace period is over")

		key.RevokedAt = time.Now()
		check.Holds(t, "after revocation", fmt.Sprint(key.Accepts(second)), "revoked")
		check.Equal[error](t, "a guess at a revoked key", key.Accepts("guess"), errUnknown)
	})
}

func TestANewKeyIsChecked(t *testing.T) {
	read := []Scope{Read}
	for cause, key := range map[string]Key{
		"<nil>":              {Tenant: "t", Name: "n", Type: PublicType},
		"name is required":   {Tenant: "t", Name: " ", Type: SecretType, Scopes: read},
		"200 bytes":          {Tenant: "t", Name: "n", Team: strings.Repeat("x", 201), Type: SecretType, Scopes: read},
		"is not sk or pk":    {Tenant: "t", Name: "n", Type: ProducerType},
		"has no app, team":   {Name: "n", Type: ProducerType, AppID: "a"},
		"scopes is required": {Tenant: "t", Name: "n", Type: SecretType},
		"can only have":      {Tenant: "t", Name: "n", Type: PublicType, Scopes: read},
		`"root" is not one`:  {Tenant: "t", Name: "n", Type: SecretType, Scopes: []Scope{"root"}},
	} {
		check.Holds(t, "the error", fmt.Sprint(key.Check()), cause)
	}
}

func TestAPrincipalCoversNoStrongerKey(t *testing.T) {
	manager := Principal{Scopes: []Scope{Manage}}
	for _, c := range []struct {
		who  Principal
		key  Key
		want string
	}{
		{manager, Key{Scopes: []Scope{Read}}, "<nil>"},
		{manager, Key{Scopes: []Scope{Identities}}, "lacks"},
		{Principal{AppID: "a"}, Key{AppID: "a"}, "<nil>"},
		{Principal{AppID: "a"}, Key{}, "limited to the app"},
		{Principal{Teams: []string{"red"}}, Key{Team: "red"}, "<nil>"},
		{Principal{Teams: []string{"red"}}, Key{}, "limited to the teams"},
		{Principal{Kind: User, Teams: []string{"red"}, OrgAdmin: true}, Key{Team: "blue"}, "<nil>"},
	} {
		check.Holds(t, fmt.Sprintf("%+v for %+v", c.who, c.key), fmt.Sprint(c.who.Covers(&c.key)), c.want)
	}
}

func TestOnlyOperatorsSuperAdminsAndProducersReachOtherTenants(t *testing.T) {
	for kind, want := range map[Kind]bool{TenantKey: false, User: false, Viewer: false, ProducerKey: true, Operator: true} {
		check.Equal(t, fmt.Sprint("kind ", kind), (&Principal{Kind: kind, Tenant: "mine"}).Reaches("other"), want)
	}
	check.Equal(t, "a super admin", (&Principal{Kind: User, SuperAdmin: true}).Reaches("other"), true)
}

func TestATokensClaimsBecomeItsPrincipalOrARefusal(t *testing.T) {
	const secret = "a-shared-secret-of-32-characters"
	auth, err := NewAuthenticator(nil, "operator", nil, JWTConfig{Secret: secret, Claims: map[string]string{"tenant_id": "org.id"}})
	check.Equal(t, "the error", err, nil)
	open := func(changes jwt.MapClaims) (*Principal, error) {
		claims := jwt.MapClaims{"sub": 7, "exp": time.Now().Add(time.Hour).Unix(), "org": map[string]any{"id": "t"}, "permissions": "openid events.read"}
		maps.Copy(claims, changes)
		token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(secret))
		return auth.Authenticate(t.Context(), token)
	}
	end := time.Unix(time.Now().Unix()+60, 0)
	who, _ := open(jwt.MapClaims{"exp": end.Unix()})
	check.Equal(t, "the principal", who, &Principal{Kind: User, Subject: "7", Tenant: "t", Scopes: []Scope{Read}, TokenEnd: end})
	for cause, changes := range map[string]jwt.MapClaims{
		"no sub claim": {"sub": nil}, "no valid org.id": {"org": nil}, "app_id claim is not a string": {"app_id": []string{"a"}}, "expired": {"exp": 1},
	} {
		_, err := open(changes)
		_, refused := errors.AsType[*Refusal](err)
		check.Holds(t, "the error", fmt.Sprint(refused, err), "true", cause)
	}
}

func TestAKeyComesBackFromItsPackedFormAndLeavesNothingBehind(t *testing.T) {
	live := &Key{Tenant: "t", Name: "näme", Type: SecretType, Scopes: []Scope{Read, Write}, AppID: "app", Team: "team"}
	live.Mint()
	live.Rotate(time.Hour)
	revoked := &Key{Tenant: "t", Name: "n", Type: PublicType, Scopes: []Scope{Write}}
	revoked.Mint()
	revoked.RevokedAt = revoked.CreatedAt
	all := newPackedKeys()
	for _, key := range []*Key{live, revoked, live} {
		all.Put(key.ID, key)
		check.Equal(t, "the key", all.get(key.ID), key)
	}
	liveCount, revokedCount := all.count("t")
	check.Equal(t, "counts", []int{liveCount, revokedCount, len(all.of("other"))}, []int{1, 1, 0})
	check.Equal(t, "revoked long enough", all.revokedBefore(time.Now().Add(time.Minute)), []string{revoked.ID})
	check.Equal(t, "revoked too lately", len(all.revokedBefore(time.Now().Add(-time.Minute))), 0)
	all.Remove(live.ID)
	all.Remove(revoked.ID)
	check.Equal(t, "what is left", len(all.byID)+len(all.byTenant)+len(all.revoked), 0)
}

func TestKeysOfOneMillisecondSortInTheOrderOfTheirMaking(t *testing.T) {
	var ids []string
	for range 100 {
		key := Key{Type: SecretType}
		key.Mint()
		ids = append(ids, key.ID)
	}
	check.Equal(t, "their ids are in order", slices.IsSorted(ids), true)
}
