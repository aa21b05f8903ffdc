package docker

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOwnContainerIsFoundWhileItsStartIsUnderWayAndAfterAFailedInspect(t *testing.T) {
	vpn := strings.Repeat("ab", 32)
	var isReadable atomic.Bool
	api := engineOf(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch id := path.Base(path.Dir(r.URL.Path)); {
		case id == "containers":
			_, _ = fmt.Fprintf(w, `[{"Id":%q,"State":"running"},{"Id":"ops","State":"created",%[2]s},{"Id":"former","State":"exited",%[2]s}]`, vpn, `"HostConfig":{"NetworkMode":"container:`+vpn+`"}`)
		case id == vpn:
			_, _ = fmt.Fprintf(w, `{"Id":%q,"State":{"Running":true}}`, vpn)
		case id == "ops" && !isReadable.Load():
			w.WriteHeader(http.StatusInternalServerError)
			_, _ = io.WriteString(w, `{"message":"busy"}`)
		default:
			_, _ = fmt.Fprintf(w, `{"Id":%q,"State":{"Running":%t},"HostnamePath":"/%s/hostname","Config":{"Env":["OWN=1"]}}`, id, id == "ops", vpn)
		}
	}).client
	s := newSelf("0::/\n", "1 2 8:1 /var/lib/docker/containers/"+vpn+"/hostname /etc/hostname rw - ext4\n", []string{"OWN=1"})
	_, err := s.containers(t.Context(), api)
	require.NoError(t, err)

	isReadable.Store(true)
	own, err := s.containers(t.Context(), api)
	require.NoError(t, err)
	assert.Equal(t, []string{"ops"}, each(own, replica.id))
}

func TestOwnContainerIsFoundUnderEitherCgroupVersion(t *testing.T) {
	id := strings.Repeat("ab", 32)
	assert.Equal(t, id, newSelf("5:cpu:/docker/"+id+"\n", "", nil).hint)
	assert.Equal(t, id, newSelf("0::/system.slice/docker-"+id+".scope\n", "", nil).hint)
	assert.Equal(t, id, newSelf("0::/\n", "1 2 8:1 /var/lib/docker/containers/"+id+"/hostname /etc/hostname rw - ext4\n", nil).hint)
	assert.Empty(t, newSelf("0::/user.slice\n", "1 2 0:5 / /var/lib/docker/containers/"+id+"/mounts/shm rw - tmpfs\n", nil).hint, "a host")
}
