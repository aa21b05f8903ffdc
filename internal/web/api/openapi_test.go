package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/operation"
	"ops-controller/internal/web"
)

// The black-box tests hold every real answer to the document. These hold the routes and the filters to it.

func TestTheDocumentHasExactlyTheRoutes(t *testing.T) {
	var served, documented []string
	require.NoError(t, chi.Walk(Routes(new(web.Server)), func(method, route string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		if method != http.MethodHead {
			served = append(served, method+" "+route)
		}
		return nil
	}))
	for path, methods := range gjson.GetBytes(openAPI, "paths").Map() {
		for method := range methods.Map() {
			documented = append(documented, strings.ToUpper(method)+" "+path)
		}
	}
	assert.ElementsMatch(t, served, documented)
}

func TestTheDocumentHasEveryFilter(t *testing.T) {
	for path, fields := range map[string][]string{"/audit": query.Fields, "/audit/export": query.Fields, "/audit/stream": query.Fields, "/operations": operation.Columns} {
		var documented []string
		for _, parameter := range gjson.GetBytes(openAPI, "paths."+path+".get.parameters").Array() {
			if reference, isShared := strings.CutPrefix(parameter.Get("$ref").Str, "#/"); isShared {
				parameter = gjson.GetBytes(openAPI, strings.ReplaceAll(reference, "/", "."))
			}
			documented = append(documented, parameter.Get("name").Str)
		}
		assert.Subset(t, documented, fields, path)
	}
}

func TestAClientMadeFromTheDocumentSurvivesAdditions(t *testing.T) {
	var visit func(at string, node gjson.Result)
	visit = func(at string, node gjson.Result) {
		if !strings.Contains(at, "OperationReport") { // a request, in which an unknown member is refused
			assert.NotEqual(t, gjson.False, node.Get("additionalProperties").Type, at)
		}
		assert.True(t, !node.Get("nullable").Exists() || node.Get("type").Exists(), "%s is nullable, but has no type", at)
		if node.IsObject() || node.IsArray() {
			node.ForEach(func(key, value gjson.Result) bool {
				visit(at+"."+key.String(), value)
				return true
			})
		}
	}
	visit("", gjson.ParseBytes(openAPI))
	assert.False(t, gjson.GetBytes(openAPI, "components.schemas.Error.properties.code.enum").Exists())
}
