package web

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/operation/ration"
	"ops-controller/internal/testkit"
	"ops-controller/internal/web/gate"
)

func TestAnActionThatFindsNoMemoryIsToldToRetryAndIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, options := testkit.OpenLog(t)
		s := &Server{
			Gate: &gate.Gate{Rations: ration.New(log, 1<<20, slog.New(slog.DiscardHandler))}, Budget: budget.New(budget.Sizes{budget.Actions: 1 << 20}), Scrubber: new(redact.Scrubber),
		}
		others, release := s.Budget.Open(t.Context(), "others")
		defer release()
		for full := error(nil); full == nil; {
			_, full = budget.Take(others, budget.Actions, 2*budget.Included)
		}
		answer, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/services/web/stop", nil)
		err := s.Serve(answer, request, auth.Caller{Principal: auth.Principal{Name: "others", Role: auth.Operator}}, Route{IsAction: true})
		require.Error(t, err)
		s.Fail(answer, request, err)
		assert.Equal(t, http.StatusTooManyRequests, answer.Code)
		assert.Contains(t, answer.Body.String(), `"code":"busy"`)
		assert.Equal(t, "5", answer.Header().Get("Retry-After"))
		assert.Equal(t, []string{"busy"}, testkit.Pluck(t, options.Path, "action"))
	})
}
