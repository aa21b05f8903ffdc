package rig

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// StartNginx runs one server block, which listens at addr.
func StartNginx(t testing.TB, addr, server string) *Process {
	t.Helper()
	dir := OpenDir(t)
	config := "daemon off; master_process off; pid nginx.pid; events {}\nhttp {\naccess_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path " + kind + ";\n"
	}
	path := Write(t, filepath.Join(dir, "nginx.conf"), config+server+"}\n")
	process := Spawn(t, exec.Command(Need(t, "nginx", "apt install nginx-light"), "-p", dir, "-e", "stderr", "-c", path))
	process.awaitPort(t, addr)
	return process
}

// StartCaddy runs one site, which listens at addr.
func StartCaddy(t testing.TB, addr, site string) {
	t.Helper()
	dir := t.TempDir()
	host, _, _ := strings.Cut(addr, ":")
	path := Write(t, filepath.Join(dir, "Caddyfile"), "{\nadmin off\nauto_https off\ndefault_bind "+host+"\n}\n"+site)
	command := exec.Command(Need(t, "caddy", "apt install caddy"), "run", "--config", path)
	command.Env = []string{"HOME=" + dir}
	Spawn(t, command).awaitPort(t, addr)
}
