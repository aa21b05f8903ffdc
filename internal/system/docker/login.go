package docker

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/distribution/reference"
	dockerconfig "github.com/docker/cli/cli/config"
	"github.com/moby/moby/api/pkg/authconfig"
	"github.com/moby/moby/api/types/registry"

	"ops-controller/internal/base/textfile"
)

// registryLogin finds what 'docker login' stored, since the daemon does not look there itself.
func (e *Engine) registryLogin(named reference.Named) (string, error) {
	path := filepath.Join(dockerconfig.Dir(), dockerconfig.ConfigFileName)
	content, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return "", nil
	}
	file, parseErr := dockerconfig.LoadFromReader(bytes.NewReader(content))
	if err = cmp.Or(err, parseErr); err != nil {
		return "", fmt.Errorf("read the registry logins in %s: %w", path, err)
	}
	server := reference.Domain(named)
	if server == "docker.io" {
		server = "https://index.docker.io/v1/"
	}
	login, err := file.GetAuthConfig(server)
	if err != nil {
		// A desktop's credential helper is not in the image. Public images and plain logins need none.
		file.CredentialsStore, file.CredentialHelpers = "", nil
		login, _ = file.GetAuthConfig(server)
	}
	if login.Password == "" && login.IdentityToken == "" && login.RegistryToken == "" {
		return "", nil
	}
	for _, secret := range []string{login.Password, login.IdentityToken, login.RegistryToken} {
		e.secrets.Learn(secret)
	}
	return authconfig.Encode(registry.AuthConfig{
		Username: login.Username, Password: login.Password, ServerAddress: server,
		IdentityToken: login.IdentityToken, RegistryToken: login.RegistryToken,
	})
}
