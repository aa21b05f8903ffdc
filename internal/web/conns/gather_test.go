package conns

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAGatheredAnswerOfAnyLengthArrivesWhole(t *testing.T) {
	text := strings.Repeat("0123456789abcdefg", 9000)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		length, _ := strconv.Atoi(r.URL.RawQuery)
		w.Header().Set("Content-Length", r.URL.RawQuery)
		Of(r).Gather(func() { _, _ = io.WriteString(w, text[:length]) })
	}))
	server.Listener = Limit(server.Listener, 1<<20, false)
	Attach(server.Config)
	server.Start()
	defer server.Close()
	for _, length := range []int{0, 100, 3900, firstWriteBytes, 5000, 2 * firstWriteBytes, 20_000, len(text), 1} {
		answer, err := server.Client().Get(server.URL + "?" + strconv.Itoa(length))
		require.NoError(t, err)
		body, err := io.ReadAll(answer.Body)
		require.NoError(t, err)
		require.NoError(t, answer.Body.Close())
		require.Equal(t, text[:length], string(body))
	}
}
