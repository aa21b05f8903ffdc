package action

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/step"
)

func TestAHeldClaimTakesMoreKeysWithoutWaitingInACircle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l locks
		var order []string
		vpn, app, both := l.claim([]string{"vpn"}, false), l.claim([]string{"app"}, false), l.claim([]string{"app", "vpn"}, true)
		require.NoError(t, vpn.wait(t.Context(), step.Discard{}))
		require.NoError(t, app.wait(t.Context(), step.Discard{}))
		go func() {
			assert.NoError(t, both.wait(t.Context(), step.Discard{}))
			order = append(order, "both")
		}()
		go func() {
			hasWaited, err := vpn.extend(t.Context(), []string{"app"}, step.Discard{})
			assert.True(t, hasWaited && err == nil)
			order = append(order, "vpn")
			vpn.release()
		}()
		synctest.Wait()
		_, err := app.extend(t.Context(), []string{"vpn"}, step.Discard{})
		require.ErrorContains(t, err, "Another action waits")
		assert.Empty(t, order)
		app.release()
		synctest.Wait()
		assert.Equal(t, []string{"vpn", "both"}, order)

		db := l.claim([]string{"db"}, false)
		require.NoError(t, db.wait(t.Context(), step.Discard{}))
		hasWaited, err := db.extend(t.Context(), []string{"app"}, step.Discard{})
		assert.True(t, !hasWaited && err == nil, "a download can last hours")
	})
}
