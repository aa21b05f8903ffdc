package docker

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/moby/moby/client"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/system/docker/deeds"
)

func TestTheEventAtTheCursorIsNotPassedOnAgain(t *testing.T) {
	daemon := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, `{"timeNano":5000}`+"\n"+`{"timeNano":5001}`+"\n")
	}))
	defer daemon.Close()
	api, err := client.New(client.WithHost("tcp://"+daemon.Listener.Addr().String()), client.WithAPIVersion("1.44"))
	require.NoError(t, err)
	watch := &Watch{api: api, project: NewCompose(&Engine{secrets: new(redact.Scrubber)}, "lab", "", 0).project}
	var times []int64
	require.Error(t, watch.Follow(t.Context(), Cursor{At: time.Unix(0, 5000)}, func(e deeds.Event) error {
		times = append(times, e.At.UnixNano())
		return nil
	}))
	assert.Equal(t, []int64{5001}, times)
}
