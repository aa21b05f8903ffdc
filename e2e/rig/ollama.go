package rig

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// StartOllama starts a real Ollama server at addr, with no models.
func StartOllama(t testing.TB, addr string) *Process {
	t.Helper()
	command := exec.Command(Need(t, "ollama", "go install github.com/ollama/ollama@v0.40.4"), "serve")
	command.Env = []string{"HOME=" + t.TempDir(), "OLLAMA_NO_CLOUD=1", "OLLAMA_HOST=" + addr}
	process := Spawn(t, command)
	process.awaitPort(t, addr)
	return process
}

// ModelRegistry serves models named <Addr>/lab/<name>:1, for any name but "missing".
// The download of one whose name begins with "slow" stops half-way, until Release.
type ModelRegistry struct {
	Addr    string
	Release func()

	released chan struct{}
	blobs    sync.Map // model → []byte
}

// ModelBytes is the size of each model.
const ModelBytes = 2 << 20

// NewModelRegistry starts one.
func NewModelRegistry(t testing.TB) *ModelRegistry {
	r := &ModelRegistry{released: make(chan struct{})}
	r.Release = sync.OnceFunc(func() { close(r.released) })
	routes := http.NewServeMux()
	routes.HandleFunc("/v2/lab/{model}/manifests/1", r.serveManifest)
	routes.HandleFunc("/v2/lab/{model}/blobs/{digest}", r.serveBlob)
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	t.Cleanup(r.Release)
	r.Addr = server.Listener.Addr().String()
	return r
}

// Name returns a model's full name.
func (r *ModelRegistry) Name(model string) string { return r.Addr + "/lab/" + model + ":1" }

// Config allows the registry's models.
func (r *ModelRegistry) Config() string {
	return fmt.Sprintf("models: [%q]\ninsecure_registries: [%q]\n", r.Addr+"/lab/*", r.Addr)
}

func (r *ModelRegistry) blob(request *http.Request) []byte {
	fresh := make([]byte, ModelBytes)
	_, _ = rand.Read(fresh)
	blob, _ := r.blobs.LoadOrStore(request.PathValue("model"), fresh)
	return blob.([]byte)
}

func (r *ModelRegistry) serveManifest(w http.ResponseWriter, request *http.Request) {
	if request.PathValue("model") == "missing" {
		http.NotFound(w, request)
		return
	}
	const mediaType = "application/vnd.docker.distribution.manifest.v2+json"
	w.Header().Set("Content-Type", mediaType)
	fmt.Fprintf(w, `{"schemaVersion":2,"mediaType":%q,"layers":[{"mediaType":"application/vnd.ollama.image.model","digest":"sha256:%x","size":%d}]}`,
		mediaType, sha256.Sum256(r.blob(request)), ModelBytes)
}

func (r *ModelRegistry) serveBlob(w http.ResponseWriter, request *http.Request) {
	w.Header().Set("Location", "http://"+r.Addr+request.URL.Path)
	if strings.HasPrefix(request.PathValue("model"), "slow") && request.Header.Get("Range") != "" {
		w = &stallingWriter{ResponseWriter: w, released: r.released, left: request.Context().Done()}
	}
	http.ServeContent(w, request, "", time.Time{}, bytes.NewReader(r.blob(request)))
}

type stallingWriter struct {
	http.ResponseWriter
	released, left <-chan struct{}
	written        int
}

func (w *stallingWriter) Write(data []byte) (int, error) {
	if w.written += len(data); w.written > ModelBytes/2 {
		select {
		case <-w.released:
		case <-w.left:
		}
	}
	return w.ResponseWriter.Write(data)
}
