package rig

import (
	"encoding/base64"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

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
}

// NewRegistry starts one, with a password unless that is empty. wrapper, if given, is the command to run it under.
func NewRegistry(t testing.TB, password string, wrapper ...string) *Registry {
	t.Helper()
	program, dir := Need(t, "docker-registry", "apt install docker-registry"), t.TempDir()
	r := &Registry{t: t, Addr: FreeAddr(), Login: filepath.Join(dir, "login")}
	config := fmt.Sprintf("version: 0.1\nstorage: {filesystem: {rootdirectory: %s}}\nhttp: {addr: '%s'}\n", dir, r.Addr)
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
