package rig

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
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
	for _, path := range document.Paths.Map() {
		for _, operation := range path.Operations() {
			for _, response := range operation.Responses.Map() {
				for _, content := range response.Value.Content {
					closeSchema(content.Schema)
				}
			}
		}
	}
	return gorillamux.NewRouter(document)
})

// closeSchema refuses what the document does not name. The document itself stays open, for what later releases add.
func closeSchema(reference *openapi3.SchemaRef) {
	// A line is served as it was stored.
	if reference == nil || strings.HasSuffix(reference.Ref, "/Entry") {
		return
	}
	schema := reference.Value
	if len(schema.Properties) > 0 {
		schema.AdditionalProperties.Has = new(false)
	}
	if known, isListed := schema.Extensions["x-extensible-enum"].([]any); isListed {
		schema.Enum = known
	}
	for _, part := range slices.Concat(slices.Collect(maps.Values(schema.Properties)), schema.AnyOf, []*openapi3.SchemaRef{schema.Items}) {
		closeSchema(part)
	}
}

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
	if documented := route.Operation.Responses.Status(answer.Status); documented != nil && answer.Status != http.StatusNoContent {
		assert.NotNil(t, documented.Value.Content.Get(contentType), "%s %s answers %s", method, path, contentType)
	}
}
