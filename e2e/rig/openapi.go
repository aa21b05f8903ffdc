package rig

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/gorillamux"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var documentedRoutes = sync.OnceValues(func() (routers.Router, error) {
	loader := openapi3.NewLoader()
	document, err := loader.LoadFromFile(filepath.Join(Root, "internal", "web", "api", "openapi.json"))
	if err != nil {
		return nil, err
	}
	if err := document.Validate(loader.Context); err != nil {
		return nil, err
	}
	document.Servers = nil
	return gorillamux.NewRouter(document)
})

func checkAgainstOpenAPI(t testing.TB, method, path string, answer Answer) {
	t.Helper()
	if path == "/" || strings.HasPrefix(path, "/ui") {
		return
	}
	router, err := documentedRoutes()
	require.NoError(t, err)
	request := httptest.NewRequest(method, path, nil)
	route, _, err := router.FindRoute(request)
	if err != nil {
		assert.Contains(t, []int{http.StatusNotFound, http.StatusMethodNotAllowed}, answer.Status, "%s %s is not in openapi.json", method, path)
		return
	}
	contentType, _, _ := strings.Cut(answer.Header.Get("Content-Type"), ";")
	assert.NoError(t, openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 answer.Status, Header: answer.Header, Body: io.NopCloser(strings.NewReader(answer.Body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true, ExcludeResponseBody: contentType != "application/json"},
	}), "%s %s", method, path)
	if documented := route.Operation.Responses.Status(answer.Status); documented != nil {
		assert.NotNil(t, documented.Value.Content.Get(contentType), "%s %s answers %s", method, path, contentType)
	}
}
