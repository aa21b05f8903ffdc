package rig

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
)

// Registry is a real image registry.
type Registry struct {
	*Process
	t    testing.TB
	Addr string
	// Login is a DOCKER_CONFIG folder with the password, if the registry has one.
	Login string

	layers  map[string]string // by repository
	offered []string
}

// NewRegistry starts one, with a password unless that is empty. wrapper, if given, is the command to run it under.
func NewRegistry(t testing.TB, password string, wrapper ...string) *Registry {
	t.Helper()
	program, dir := Need(t, "docker-registry", "apt install docker-registry"), t.TempDir()
	r := &Registry{t: t, Addr: FreeAddr(), Login: filepath.Join(dir, "login"), layers: map[string]string{}}
	t.Cleanup(func() {
		if r.offered != nil {
			_ = exec.Command("docker", append([]string{"rmi", "-f"}, r.offered...)...).Run() // some were never pulled
		}
	})
	config := fmt.Sprintf("version: 0.1\nstorage: {filesystem: {rootdirectory: %q}}\nhttp: {addr: '%s'}\n", dir, r.Addr)
	if password != "" {
		hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
		require.NoError(t, err)
		config += "auth: {htpasswd: {realm: test, path: " + Write(t, filepath.Join(dir, "htpasswd"), "lab:"+string(hash)+"\n") + "}}\n"
		login := base64.StdEncoding.EncodeToString([]byte("lab:" + password))
		Write(t, filepath.Join(r.Login, "config.json"), fmt.Sprintf(`{"auths":{%q:{"auth":%q}}}`, r.Addr, login))
	}
	args := append(wrapper, program, "serve", Write(t, filepath.Join(dir, "config.yml"), config)) //nolint:gocritic // wrapper is not used again
	r.Process = Spawn(t, exec.Command(args[0], args[1:]...))
	r.AwaitText(t, "listening on")
	return r
}

// Publish pushes a new image under a name, and returns its id. The engine is left with the tag that it had, or else the new one.
func (r *Registry) Publish(name string) (id string) {
	r.t.Helper()
	before, _ := exec.Command("docker", "inspect", "--format", "{{.Id}}", name).Output()
	root := BusyboxRoot(r.t)
	Write(r.t, filepath.Join(root, "version"), UniqueName())
	Import(r.t, "docker", root, name)
	id = Inspect(r.t, ".Id", name)
	RemoveImageLater(r.t, id)
	Run(r.t, "docker", "--config", r.Login, "push", name)
	if len(before) > len("sha256:") {
		Run(r.t, "docker", "rmi", name)
		Run(r.t, "docker", "tag", string(before[:len(before)-1]), name)
	}
	return id
}

// Offer puts a new image under a name, with these members in its settings, and returns its id. The engine is not told.
func (r *Registry) Offer(name, settings string) string {
	r.t.Helper()
	return r.offer(name, settings, runtime.GOARCH)[0]
}

// PublishFor is Offer for some architectures at once.
func (r *Registry) PublishFor(name string, architectures ...string) (ids []string) {
	r.t.Helper()
	return r.offer(name, `"Cmd":["/serve"]`, architectures...)
}

func (r *Registry) offer(name, settings string, architectures ...string) (ids []string) {
	repository, tag, _ := strings.Cut(strings.TrimPrefix(name, r.Addr), ":")
	send := func(method, url, mediaType, content string) string {
		answer, err := NewCaller(r.t, "").With("Content-Type", mediaType).Try(r.t.Context(), method, url, content)
		require.NoError(r.t, err)
		require.Less(r.t, answer.Status, http.StatusMultipleChoices, answer.Body)
		return answer.Header.Get("Location")
	}
	base, digest := "http://"+r.Addr+"/v2"+repository, func(content string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(content))) }
	upload := func(blob string) {
		send(http.MethodPut, send(http.MethodPost, base+"/blobs/uploads/", "", "")+"&digest="+digest(blob), "application/octet-stream", blob)
	}
	describe := func(mediaType, content string) string {
		return fmt.Sprintf(`"mediaType":"application/vnd.docker.%s","size":%d,"digest":%q`, mediaType, len(content), digest(content))
	}
	if r.layers[repository] == "" {
		r.layers[repository] = Run(r.t, "tar", "-C", BusyboxRoot(r.t), "-c", ".")
		upload(r.layers[repository])
	}
	var listed []string
	for _, architecture := range architectures {
		layer := r.layers[repository]
		config := fmt.Sprintf(`{"os":"linux","architecture":%q,"created":%q,"config":{%s},"rootfs":{"type":"layers","diff_ids":[%q]}}`,
			architecture, time.Now().UTC().Format(time.RFC3339Nano), settings, digest(layer))
		upload(config)
		const mediaType = "distribution.manifest.v2+json"
		manifest := fmt.Sprintf(`{"schemaVersion":2,"mediaType":"application/vnd.docker.%s","config":{%s},"layers":[{%s}]}`,
			mediaType, describe("container.image.v1+json", config), describe("image.rootfs.diff.tar.gzip", layer))
		send(http.MethodPut, base+"/manifests/"+digest(manifest), "application/vnd.docker."+mediaType, manifest)
		listed = append(listed, fmt.Sprintf(`{%s,"platform":{"os":"linux","architecture":%q}}`, describe(mediaType, manifest), architecture))
		ids = append(ids, digest(config))
	}
	const listType = "application/vnd.docker.distribution.manifest.list.v2+json"
	send(http.MethodPut, base+"/manifests/"+tag, listType, fmt.Sprintf(`{"schemaVersion":2,"mediaType":%q,"manifests":[%s]}`, listType, strings.Join(listed, ",")))
	r.offered = append(r.offered, ids...)
	return ids
}
