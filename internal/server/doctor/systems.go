package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/nearmiss"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/ollama"
)

// Docker checks the socket, the engine, the project and the allowed services, as far as the first that fails.
func (s Setup) Docker(ctx context.Context) []Finding {
	err := s.Backend.Ping(ctx)
	if err != nil {
		return []Finding{s.unreachable(err)}
	}
	found := []Finding{check("engine").says(OK, s.Engine.Version())}
	services, err := s.Backend.Services(ctx)
	if err != nil {
		return append(found, check("project").says(Fail, err.Error()))
	}
	if len(services) == 0 {
		projects, _ := s.Backend.Projects(ctx) // which asks what has just been answered
		text, meant := docker.MissingProject(s.Backend.Project(), projects)
		cure := "docker compose up -d"
		if meant != "" {
			cure = "COMPOSE_PROJECT=" + meant
		} else if len(projects) > 0 {
			cure = ""
		}
		return append(found, check("project").says(Fail, text, cure))
	}
	var names []string
	for _, service := range services {
		if names = append(names, service.ID); service.Error+service.Detail != "" {
			found = append(found, check("services").says(Warn, service.ID+": "+cmp.Or(service.Error, service.Detail)))
		}
	}
	return append(found, check("project").says(OK, s.Backend.Project()+" has "+strings.Join(names, ", ")), s.allowedServices(names))
}

// allowedServices never cures with more rights than there are: a guess at a name is for a person to take up.
func (s Setup) allowedServices(present []string) Finding {
	const c = check("services")
	var absent, kept, entries []string
	for _, name := range slices.Sorted(maps.Keys(s.Rules.Allow.Services)) {
		actions := s.Rules.Allow.Services[name]
		switch meant := nearmiss.Of(name, present); {
		case !slices.Contains(present, name) && meant != "":
			absent = append(absent, name+" (did you mean "+meant+"?)")
		case !slices.Contains(present, name):
			absent = append(absent, name)
		case slices.Equal(actions, allowlist.ServiceActions):
			kept, entries = append(kept, name), append(entries, name)
		default:
			kept, entries = append(kept, name), append(entries, "{name: "+name+", actions: ["+strings.Join(actions, ", ")+"]}")
		}
	}
	text := "allowed, but with no container: " + strings.Join(absent, ", ") + ". Start those, or correct the list"
	switch {
	case absent == nil:
		return c.says(OK, "each allowed service has a container")
	case s.Settings.AllowedServices != nil && kept != nil:
		return c.says(Fail, text, "ALLOWED_SERVICES="+strings.Join(kept, ","))
	case s.Settings.AllowedServices != nil: // an empty one would put the file's list in force
		return c.says(Fail, text+" in ALLOWED_SERVICES")
	}
	if len(s.Rules.Allow.Updates) > 0 {
		text += ", with each settle and keep_files as it is,"
	}
	return c.says(Fail, text+" in "+s.Settings.ConfigPath, "services: ["+strings.Join(entries, ", ")+"]")
}
func (s Setup) unreachable(cause error) Finding {
	const c = check("socket")
	socket := s.Engine.Socket()
	info, err := os.Stat(socket)
	switch {
	case socket == "":
		return check("engine").says(Fail, cause.Error())
	case err == nil && info.IsDir():
		return c.says(Fail, socket+" is a folder, as Docker makes of a path that the host does not have; bind the host's real socket there")
	case err == nil && disk.CheckWritable(socket, socket) != nil:
		_, gid, _ := disk.AccessOf(info).Owner()
		text := fmt.Sprintf("%s belongs to the group %d, which the controller's user (uid %d) is not in; ", socket, gid, os.Geteuid())
		if s.Env.IsInImage() {
			return c.says(Fail, text+"add this to the service", fmt.Sprintf(`group_add: ["%d"]`, gid))
		}
		return c.says(Fail, text+"add it, and log in anew", fmt.Sprintf(`usermod -aG %d "$(id -nu %d)"`, gid, os.Geteuid()))
	case err != nil && s.Env.IsInImage():
		return c.says(Fail, socket+" is not there; add this to the service's volumes", "- /var/run/docker.sock:"+socket)
	}
	text := socket + " does not answer"
	if err != nil {
		text = socket + " is not there"
	}
	// Rootless Docker, Podman and the desktop engines each have a place of their own.
	run, home := s.Env.Text("XDG_RUNTIME_DIR"), s.Env.Text("HOME")
	for _, other := range []string{
		filepath.Join(run, "docker.sock"), filepath.Join(run, "podman/podman.sock"), filepath.Join(home, ".docker/run/docker.sock"),
		filepath.Join(home, ".colima/default/docker.sock"), "/run/podman/podman.sock", "/var/run/docker.sock",
	} {
		if info, err := os.Stat(other); err == nil && info.Mode()&os.ModeSocket != 0 && other != socket && filepath.IsAbs(other) {
			return c.says(Fail, text+", but there is another", "DOCKER_HOST=unix://"+other)
		}
	}
	return c.says(Fail, text+"; start the engine", "systemctl start docker")
}

func (s Setup) ollama(ctx context.Context) []Finding {
	const c = check("Ollama")
	url := s.Settings.OllamaURL
	if len(s.Rules.Allow.Models) == 0 {
		return []Finding{c.says(OK, "not asked, as no model is allowed")}
	}
	models, err := s.Ollama.Models(ctx)
	addr, _ := netip.ParseAddr(url.Hostname())
	switch isOwnHost := addr.IsLoopback() || url.Hostname() == "localhost"; {
	case err == nil:
		return []Finding{c.says(OK, fmt.Sprintf("%s has %d models", url.Host, len(models)))}
	case !errors.Is(err, ollama.ErrUnreachable):
		return []Finding{c.says(Fail, err.Error())}
	case isOwnHost && s.Env.IsInImage():
		return []Finding{c.says(Fail, url.Host+" is this container itself; name Ollama's service", "OLLAMA_URL=http://ollama:11434")}
	case isOwnHost:
		return []Finding{c.says(Fail, err.Error(), "OLLAMA_HOST="+url.Host+" ollama serve")}
	}
	return []Finding{c.says(Fail, err.Error(), "docker compose up -d "+url.Hostname())}
}

func (s Setup) central(ctx context.Context) []Finding {
	const c = check("central history")
	if s.Central == nil {
		return nil
	}
	switch cure, err := s.Central.Check(ctx); {
	case err == nil:
		return []Finding{c.says(OK, "it takes this host's lines")}
	case cure != "":
		return []Finding{c.says(Fail, err.Error()+"; run this as the database's administrator", cure)}
	default:
		return []Finding{c.says(Fail, err.Error()+"; start the server, or correct AUDIT_CENTRAL_URL")}
	}
}
