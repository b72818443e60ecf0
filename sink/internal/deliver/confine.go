package deliver

import (
	"errors"
	"net/http"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

// A caller that has a filter of its own, as a viewer token has, makes confined destinations. The
// grant of such a destination has the caller's filter for good, and its q is a search within that.

const (
	maxDestinations = 20 // of a tenant
	// maxConfined keeps the holders of one filter from using up the tenant's destinations.
	maxConfined = 5
)

// confine limits a new destination to what the caller may read.
func (dest *destination) confine(r *api.Request) {
	dest.Grant = reader.Grant{Tenant: r.Tenant.ID, App: r.Who.AppID}
	if dest.Confined = r.Who.Filter != ""; dest.Confined {
		dest.Grant.Filter, dest.Grant.FindsPeople = r.Who.Filter, r.Who.FilterFindsPeople
	}
}

// visible reports whether the caller may see and change a destination.
func visible(r *api.Request, dest *destination) bool {
	if dest == nil || dest.Grant.Tenant != r.Tenant.ID || r.Who.AppID != "" && r.Who.AppID != dest.Grant.App {
		return false
	}
	return r.Who.Filter == "" || dest.Confined && dest.Grant.Filter == r.Who.Filter && dest.Grant.FindsPeople == r.Who.FilterFindsPeople
}

// checkRoom says why the caller cannot have another destination.
func (d *Destinations) checkRoom(r *api.Request) error {
	all, own := d.all.Of(r.Tenant.ID), 0
	for _, dest := range all {
		if visible(r, dest) {
			own++
		}
	}
	switch {
	case r.Who.Filter != "" && own >= maxConfined:
		return api.Errorf(http.StatusConflict, "there are %d destinations under this credential's filter, which is the limit", maxConfined)
	case len(all) >= maxDestinations:
		return api.Errorf(http.StatusConflict, "the tenant has %d destinations, which is the limit", maxDestinations)
	}
	return nil
}

// q is the filter that a request can change.
func (dest *destination) q() string {
	if dest.Confined {
		return dest.Search
	}
	return dest.Grant.Filter
}

// hiddenQ takes the place of a filter that names a person, for a caller who may not read identities.
const hiddenQ = "[hidden without identities.read]"

func shown(r *api.Request, q string, findsPeople bool) api.ShownQuery {
	if findsPeople && !r.Who.Has(access.Identities) && reader.NamesPerson(q) {
		return api.ShownQuery{Q: hiddenQ}
	}
	return api.ShownQuery{Q: q, Warnings: api.FilterWarnings(q, findsPeople)}
}

func (dest *destination) shownQ(r *api.Request) api.ShownQuery {
	if dest.Confined {
		return shown(r, dest.Search, dest.Grant.Reveal)
	}
	return shown(r, dest.Grant.Filter, dest.Grant.FindsPeople)
}

func (dest *destination) setQ(r *api.Request, q string) error {
	if q == hiddenQ {
		// A client that sends back the filter as it was shown leaves it as it is.
		if reader.NamesPerson(dest.q()) {
			return nil
		}
		return api.Errorf(http.StatusBadRequest, "q: %s stands for another destination's filter, and is none itself", hiddenQ)
	}
	if dest.Confined {
		dest.Search = q
	} else {
		dest.Grant.Filter, dest.Grant.FindsPeople = q, r.Who.Has(access.Identities)
	}
	return r.CheckFilter(q)
}

// search returns what the destination asks for within its grant, or nil.
func (dest *destination) search() (filter.Node, error) { return filter.Parse(dest.Search, time.UTC) }

// checkSearch says why the search could not be run. Like any reader's, it finds people only if the grant reveals them.
func (d *Destinations) checkSearch(r *api.Request, dest *destination) error {
	search, err := dest.search()
	if err != nil || search == nil {
		return err
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	v, err := d.Readers.Open(r.Context(), dest.Grant)
	if err == nil {
		_, err = v.Select(r.Context(), search)
	}
	if errors.Is(err, reader.ErrNeedsIdentities) {
		return api.Errorf(http.StatusBadRequest, "the q of a confined destination can name a person only together with reveal_identities")
	}
	return err
}
