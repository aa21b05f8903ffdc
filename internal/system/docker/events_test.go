package docker

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/system/docker/deeds"
)

func TestTheEventAtTheCursorIsNotPassedOnAgain(t *testing.T) {
	engine := engineOf(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, `{"timeNano":5000}`+"\n"+`{"timeNano":5001}`+"\n")
	})
	watch := &Watch{api: engine.client, project: NewCompose(engine, "lab", "", 0).project}
	var times []int64
	require.Error(t, watch.Follow(t.Context(), Cursor{At: time.Unix(0, 5000)}, func(e deeds.Event) error {
		times = append(times, e.At.UnixNano())
		return nil
	}))
	assert.Equal(t, []int64{5001}, times)
}
