package docker

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/distribution/reference"
	dockerconfig "github.com/docker/cli/cli/config"
	"github.com/docker/cli/cli/config/configfile"
	helper "github.com/docker/docker-credential-helpers/client"
	"github.com/docker/docker-credential-helpers/credentials"
	"github.com/moby/moby/api/pkg/authconfig"
	"github.com/moby/moby/api/types/registry"

	"ops-controller/internal/base/textfile"
)

// helperTimeout ends a credential helper that waits for a person, as one with a locked key ring does.
const helperTimeout = 10 * time.Second

// login is empty if there is none.
type login struct {
	header string
	// helperErr is why the credential helper gave none.
	helperErr error
}

func (l login) cure(named reference.Named) string {
	if l.helperErr != nil {
		return l.helperErr.Error() + "; name a folder with a plain login in DOCKER_CONFIG"
	}
	return "run 'docker login " + reference.Domain(named) + "', and name its config folder in DOCKER_CONFIG"
}

// registryLogin finds what 'docker login' stored, since the daemon does not look there itself.
func (e *Engine) registryLogin(ctx context.Context, named reference.Named) (found login, err error) {
	path := filepath.Join(dockerconfig.Dir(), dockerconfig.ConfigFileName)
	content, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return found, nil
	}
	file, parseErr := dockerconfig.LoadFromReader(bytes.NewReader(content))
	if err = cmp.Or(err, parseErr); err != nil {
		return found, fmt.Errorf("read the registry logins in %s: %w", path, err)
	}
	server := reference.Domain(named)
	if server == "docker.io" {
		server = "https://index.docker.io/v1/"
	}
	helperName, isOwn := file.CredentialHelpers[server]
	if !isOwn {
		helperName = file.CredentialsStore
	}
	file.CredentialsStore, file.CredentialHelpers = "", nil // the library would run one with no bound
	plain, _ := file.GetAuthConfig(server)                  // which then only looks in memory
	auth := registry.AuthConfig{Username: plain.Username, Password: plain.Password, IdentityToken: plain.IdentityToken, RegistryToken: plain.RegistryToken}
	if helperName != "" && (auth == registry.AuthConfig{} || os.Getenv(configfile.DockerEnvConfigKey) == "") {
		// A desktop's helper is not in the image. Public images and plain logins need none.
		found.helperErr = askHelper(ctx, "docker-credential-"+helperName, server, &auth)
	}
	if auth.Password == "" && auth.IdentityToken == "" && auth.RegistryToken == "" {
		return found, context.Cause(ctx)
	}
	for _, secret := range []string{auth.Password, auth.IdentityToken, auth.RegistryToken} {
		e.secrets.Learn(secret)
	}
	auth.ServerAddress = server
	found.header, err = authconfig.Encode(auth)
	return found, err
}

// askHelper replaces auth if the program has a login for server.
func askHelper(ctx context.Context, program, server string, auth *registry.AuthConfig) error {
	ctx, cancel := context.WithTimeout(ctx, helperTimeout)
	defer cancel()
	stored, err := helper.Get(func(args ...string) helper.Program {
		command := exec.CommandContext(ctx, program, args...) //nolint:gosec // the operator's own Docker config names it
		command.WaitDelay = time.Second
		return helperProgram{command}
	}, server)
	switch {
	case credentials.IsErrCredentialsNotFound(err):
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("%s gave no login within %s", program, helperTimeout)
	case err != nil:
		return fmt.Errorf("%s gave no login (%w)", program, err)
	case stored.Username == "<token>":
		*auth = registry.AuthConfig{IdentityToken: stored.Secret}
	default:
		*auth = registry.AuthConfig{Username: stored.Username, Password: stored.Secret}
	}
	return nil
}

type helperProgram struct{ *exec.Cmd }

func (p helperProgram) Input(in io.Reader) { p.Stdin = in }
