package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// The settings of an image that serves, and of one that fails at once.
const (
	goodImage = `"Cmd":["/serve"],"Volumes":{"/data":{}}`
	badImage  = `"Cmd":["sh","-c","echo cannot migrate; exit 3"],"Volumes":{"/data":{},"/new":{}},` + neverChecked
	// neverChecked keeps a container from passing while a busy engine has yet to see its end.
	neverChecked = `"Healthcheck":{"Test":["CMD","sh","-c","exit 1"],"Interval":3600000000000}`
)

func updatable(services ...string) (config string) {
	for _, service := range services {
		config += "\n  - {name: " + service + ", actions: all, settle: 400ms, keep_files: [/tmp/kept]}"
	}
	return "services:" + config + "\n"
}

func newImage(t *testing.T) (*rig.Registry, string) {
	rig.DockerHost(t)
	registry := rig.NewRegistry(t, "")
	return registry, registry.Addr + "/lab/web:1"
}

func TestAnUpdateIsCheckedAndGoesBackIfItFails(t *testing.T) { onEverySystem(t, updatesAndGoesBack) }

func updatesAndGoesBack(t *testing.T, system rig.System) {
	registry, image := newImage(t)
	first := registry.Offer(image, goodImage)
	p := system.DefineProject(t, "  web: {<<: *small, image: '"+image+"', restart: always}\n  app: {<<: *small, network_mode: 'service:web'}\n")
	replicas := 2
	if system.Name == rig.Compose1.Name {
		replicas = 1 // it is slow, and differs only in its labels
	}
	p.Compose("up", "-d", "--scale", fmt.Sprint("web=", replicas))
	alerts := rig.NewAlerts(t)
	c := rig.Start(t, updatable("web", "app"), append(p.Env, alerts.Env)...)
	names := rig.Pluck(p.All(), "Name")
	inWeb := func(script string) string { return p.Docker("exec", names[1][1:], "sh", "-c", script) }
	inWeb("echo volume > /data/file; echo kept > /tmp/kept")
	isOn := func(id string) {
		t.Helper()
		all := p.All()
		assert.Equal(t, names, rig.Pluck(all, "Name"))
		for _, container := range all {
			rig.Has(t, container, "State.Status", "running")
		}
		for _, web := range all[1:] {
			rig.Has(t, web, "Image", id, "HostConfig.RestartPolicy.Name", "always")
		}
		rig.Has(t, p.Engine("/images/"+image+"/json"), "Id", id)
		const network = "busybox readlink /proc/self/ns/net"
		owner := strings.TrimPrefix(all[0].Get("HostConfig.NetworkMode").Str, "container:")
		assert.Equal(t, p.Docker("exec", owner, "sh", "-c", network), p.Docker("exec", names[0][1:], "sh", "-c", network))
		assert.Equal(t, "volume\nkept", inWeb("busybox cat /data/file /tmp/kept"))
	}
	c.Post("/services/web/update", confirm).Is(200, "action", "unchanged")
	c.Post("/services/web/rollback", confirm).Is(409, "code", "conflict")
	alerts.Next()

	second := registry.Offer(image, goodImage)
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	rig.Has(t, c.Last(), "action", "update", "result", "ok", "metadata.before", first, "metadata.after", second, "metadata.dependants", "app")
	isOn(second)

	registry.Offer(image, badImage)
	failed := c.Post("/services/web/update", confirm).Is(500, "code", "rolled_back")
	rig.Has(t, c.Last(), "result", "error", "metadata.before", second, "metadata.after", second)
	assert.Contains(t, c.Operation(failed.Get("operation_id").Str).Get("error_detail").Str, "cannot migrate")
	assert.NotContains(t, failed.Body, "systemd", "that is for a check that is overdue")
	assert.Regexp(t, "update web failed .* rolled back", gjson.Get(alerts.Next(), "text").Str)
	isOn(second)

	if system.Name == rig.Compose1.Name {
		for _, isRecreated := range []bool{true, false} {
			before := p.Containers("web")[0]
			p.Compose("up", "-d", "web")
			assert.Equal(t, isRecreated, before != p.Containers("web")[0])
		}
		return
	}
	assert.Contains(t, p.Engine("/images/"+first+"/json").Get("RepoTags").Raw, "localhost/ops-controller/previous:", "a tag keeps it from a prune")
	result := c.CLI("service", "rollback", "web", "--yes")
	assert.Regexp(t, `(?s)✓ park the old \S+web.2.*✓ keep the new version.*Rolled back web`, result.Err+result.Out)
	rig.Has(t, c.Last(), "action", "rollback", "result", "ok", "metadata.before", second, "metadata.after", first)
	isOn(first)
	c.Post("/services/web/rollback", confirm).Is(409)
	assert.Equal(t, []string{"update", "rollback", "update", "update", "rollback", "rollback"}, rig.Pluck(c.Lines(), "action"))
}

// Both projects use all that a recreate is known to lose. One is updated by Compose, and the other by us.
func TestAnUpdateGivesTheContainerThatComposeWould(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	settings := func(version string) string {
		return strings.NewReplacer("#", version).Replace(`"Entrypoint":["sh"],"Cmd":["/serve","#"],"Env":["PATH=/bin","VERSION=#","MODE=#","ONLY_#=1"],"User":"#","WorkingDir":"/tmp/#",
			"Labels":{"version":"#","only-#":"1"},"Volumes":{"/data":{},"/var/#":{}},"ExposedPorts":{"80/tcp":{},"8#/tcp":{}},"StopSignal":"` + map[string]string{"1": "SIGTERM", "2": "15"}[version] + `",
			"Healthcheck":{"Test":["CMD","busybox","echo","#"],"Interval":9#000000000,"Retries":#}`)
	}
	registry.Offer(image, settings("1"))
	bound, subnet := rig.Write(t, filepath.Join(rig.OpenDir(t), "bound"), "bound\n"), rig.FreeSubnet(t)
	define := func(n int) *rig.Project {
		p := rig.DefineProject(t, strings.NewReplacer("IMAGE", image, "BOUND", bound, "SUBNET", fmt.Sprintf("%s.%d", subnet, n), "#", fmt.Sprint(n)).Replace(`
  db: {<<: *small, volumes: [/shared], ipc: shareable}
  web:
    image: IMAGE
    restart: always
    environment: {OWN: "1", MODE: chosen}
    labels: {own: "1"}
    healthcheck: {interval: 300ms}
    ports: ["127.0.0.1::80"]
    volumes: [/anonymous, "named:/named", "BOUND:/bound:ro", {type: volume, target: /long}]
    volumes_from: [db]
    ipc: service:db
    tmpfs: [/scratch]
    secrets: [from_variable, from_file]
    configs: [{source: inline, target: /tmp/kept}]
    cap_drop: [NET_RAW]
    ulimits: {nofile: 512}
    extra_hosts: ["other:127.0.0.9"]
    stop_grace_period: 3s
    logging: {options: {max-size: 1m}}
    networks: {back: {aliases: [api], ipv4_address: SUBNET.9}, front: {aliases: [www]}}
networks:
  back: {internal: true, ipam: {config: [{subnet: SUBNET.0/25}]}}
  front: {ipam: {config: [{subnet: SUBNET.128/25}]}}
volumes: {named: {}}
secrets: {from_variable: {environment: SECRET}, from_file: {file: BOUND}}
configs: {inline: {content: configured}}
`))
		p.Env = append(p.Env, "SECRET=of-a-variable")
		p.Compose("up", "-d")
		p.Docker("exec", "-u", "0", p.Name+"-web-1", "sh", "-c", "for d in /data /anonymous /named /long /shared; do echo $d > $d/file; done")
		return p
	}
	ours, theirs := define(1), define(2)
	c := rig.Start(t, updatable("web"), ours.Env...)
	volumes := ours.All()[1].Get("Mounts.#.Name").Array()
	registry.Offer(image, settings("2"))
	assert.Contains(t, c.Post("/services/web/update", confirm).Is(200, "action", "updated").Get("detail").Str, "now have the new one's: VERSION, ONLY_1, the user, the command, the working folder, the stop signal")
	theirs.Compose("up", "-d", "--wait")

	describe := func(p *rig.Project, n int) string {
		db, web := p.All()[0], p.All()[1]
		text := strings.NewReplacer(web.Get("Id").Str[:12], "ID", db.Get("Id").Str, "DB", filepath.Dir(p.Files[0]), "DIR", p.Name, "PROJECT", fmt.Sprintf("%s.%d", subnet, n), "NET").
			Replace(web.Get(`{Name,Image,Path,Args,Config,HostConfig,Mounts.#.{Type,Destination,RW},NetworkSettings.Networks.@values.#.{IPAMConfig,Aliases,IPAddress}}`).Raw)
		var described map[string]any
		require.NoError(t, json.Unmarshal([]byte(text), &described))
		config, host := described["Config"].(map[string]any), described["HostConfig"].(map[string]any)
		// The hash covers the project's own subnet. The rest are the differences that the docs name.
		delete(config["Labels"].(map[string]any), "com.docker.compose.config-hash")
		delete(config["Labels"].(map[string]any), "com.docker.compose.replace")
		delete(host, "Mounts")
		return strings.Join(leaves("", described), "\n") + "\n" +
			p.Docker("exec", p.Name+"-web-1", "sh", "-c", "busybox stat -c '%n %a %u' /run/secrets/* /tmp/kept; busybox cat /run/secrets/* /tmp/kept /bound /*/file")
	}
	const keptVolume = "\n.*Destination=/var/1.*"
	got := describe(ours, 1)
	assert.Equal(t, describe(theirs, 2), regexp.MustCompile(keptVolume).ReplaceAllString(got, ""))
	assert.Contains(t, got, "of-a-variableconfiguredbound\n/anonymous\n/data\n/long\n/named\n/shared")
	assert.Subset(t, rig.Pluck(ours.All()[1].Get("Mounts").Array(), "Name"), rig.Pluck(volumes, "@this"))

	before := rig.Pluck(ours.All(), "State.StartedAt")
	ours.Compose("up", "-d")
	assert.Equal(t, before, rig.Pluck(ours.All(), "State.StartedAt"))
}

// leaves lists a value's parts that are not empty, in an order of their own: the engine keeps none.
func leaves(at string, value any) (found []string) {
	switch value := value.(type) {
	case nil:
	case map[string]any:
		for name, member := range value {
			if found = append(found, leaves(at+"."+name, member)...); strings.HasSuffix(at, "Ports") || strings.HasSuffix(at, "Volumes") {
				found = append(found, at+"."+name)
			}
		}
	case []any:
		for _, item := range value {
			found = append(found, strings.Join(leaves(at, item), " "))
		}
	default:
		found = []string{fmt.Sprint(at, "=", value)}
	}
	slices.Sort(found)
	return found
}

func TestAnUpdateRefusesWhatItCannotDoSafely(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	first := registry.Offer(image, goodImage)
	p := rig.NewProject(t, strings.ReplaceAll(`
  vpn: {<<: *small, image: IMAGE}
  app: {<<: *small, volumes_from: [vpn]}
  stopped: {<<: *small, image: IMAGE}
  fleeting: {<<: *small, image: IMAGE}
  built: *small
`, "IMAGE", image))
	proxy := rig.NewDockerProxy(t).Up(nil)
	c := rig.Start(t, updatable("vpn", "stopped", "fleeting", "built")+"  - app\n", append(p.Env, proxy.Env)...)
	statuses := func(query string) string { return c.Get("/updates" + query).Is(200).Get("updates.#.status").Raw }
	assert.Equal(t, `["local","local","current","current","current"]`, statuses(""))
	second := registry.Offer(image, goodImage)
	assert.Equal(t, `["local","local","current","current","current"]`, statuses(""), "the answer is kept")
	assert.Regexp(t, `vpn +available`, c.OK("service", "outdated", "--refresh"))

	c.Post("/services/app/update", confirm).Is(400, "detail", "Service app not in allowlist for update")
	assert.Contains(t, c.Post("/services/vpn/update", confirm).Is(400, "code", "not_allowed").Get("detail").Str, "app would have to be recreated")
	p.Docker("pause", p.Name+"-fleeting-1")
	c.Post("/services/fleeting/update", confirm).Is(500, "code", "paused")
	p.Docker("unpause", p.Name+"-fleeting-1")
	// Compose itself never sets it on a replica.
	proxy.InjectAt("GET .*/containers/.+/json", rig.Rewriting(func(_ *http.Request, body string) string {
		return strings.Replace(body, `"AutoRemove":false`, `"AutoRemove":true`, 1)
	}))
	c.Post("/services/fleeting/update", confirm).Is(400, "code", "unsupported")
	assert.Contains(t, c.Post("/services/built/update", `{"confirm":true,"dry_run":true}`).Is(200).Body, "would")
	rig.Has(t, p.Engine("/images/"+image+"/json"), "Id", first)

	// What the client does not know must reach the engine all the same.
	created := make(chan string, 1)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/containers/create") {
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			created <- string(body)
		}
		rig.Rewriting(func(_ *http.Request, body string) string {
			return strings.Replace(body, `"AutoRemove":false`, `"Future":{"a":1}`, 1)
		})(w, r, engine)
	})
	c.Post("/services/stopped/stop", confirm).Is(200)
	c.Post("/services/stopped/update", `{"confirm":true,"pull":false}`).Is(200, "action", "unchanged")
	assert.Contains(t, c.Post("/services/stopped/update", confirm).Is(200, "action", "updated").Get("detail").Str, "stays so")
	rig.Has(t, gjson.Parse(<-created), "HostConfig.Future.a", "1")
	assert.Equal(t, "created "+second, p.Inspect("stopped", state+"}} {{.Image"))
	assert.Equal(t, `["local","local","pulled","current","pulled"]`, statuses(""))
	assert.Contains(t, c.Post("/services/built/update", confirm).Is(200, "action", "unchanged").Get("detail").Str, "built locally")
}

func TestAnUpdateGoesBackAfterACancelAShutdownAndAComposeUp(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	first := registry.Offer(image, goodImage)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"'}\n  worker: {<<: *small, depends_on: {web: {condition: service_started, restart: true}}}\n")
	c := rig.Start(t, "services: [worker, {name: web, actions: all, settle: 1h}]", append(p.Env, "OPS_SHUTDOWN_GRACE=100ms")...)
	volume := p.All()[0].Get("Mounts.0.Name").Str
	registry.Offer(image, goodImage)
	endsAs := func(id, code string) {
		t.Helper()
		c.AwaitOperation(id, "completed_at")
		c.Get("/audit?operation_id="+id).Is(200, "entries.#", "1", "entries.0.metadata.error_code", code)
		require.Len(t, p.All(), 2)
		rig.Has(t, p.All()[0], "Name", "/"+p.Name+"-web-1", "Image", first, "State.Status", "running", "Mounts.0.Name", volume)
	}
	id, worker := beginUpdate(c, ""), p.Inspect("worker", startedAt)
	assert.Equal(t, "600", rig.Run(t, "stat", "-c", "%a", c.Data("updates/"+id+".json")))
	c.OK("backup", "backup.tar.gz")
	assert.NotContains(t, rig.Run(t, "tar", "-tzf", filepath.Join(c.Dir, "backup.tar.gz")), "updates")
	c.Post("/operations/"+id+"/cancel", "").Is(200, "data.status", "cancelled")
	endsAs(id, "cancelled")
	assert.NotEqual(t, worker, p.Inspect("worker", startedAt))

	id = beginUpdate(c, "")
	c.Stop()
	c.Start()
	endsAs(id, "rolled_back")

	id = beginUpdate(c, "")
	p.Compose("up", "-d")
	require.Len(t, p.All(), 2, "it has removed one of the two")
	c.Post("/operations/"+id+"/cancel", "")
	endsAs(id, "cancelled")
}

// Podman's inspect is not in the words that its create takes.
func TestAnUpdateKeepsAContainersSettingsOnPodman(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	registry.Offer(image, goodImage)
	p := rig.Podman.DefineProject(t, `
  web:
    <<: *small
    image: `+image+`
    restart: always
    user: "5:6"
    working_dir: /tmp
    environment: {OWN: "1"}
    read_only: true
    volumes: [/anonymous, "named:/named", "`+rig.Write(t, filepath.Join(rig.OpenDir(t), "bound"), "")+`:/bound:ro"]
    tmpfs: ["/scratch:size=1m"]
    cap_drop: [ALL]
    cap_add: [CHOWN]
    security_opt: [no-new-privileges]
    devices: ["/dev/zero:/dev/other"]
    group_add: ["7"]
    sysctls: {kernel.msgmax: 9000}
    shm_size: 2m
    ulimits: {nofile: 512, nproc: 512}
    stop_grace_period: 3s
volumes: {named: {}}
`)
	p.Compose("up", "-d")
	describe := func() []string {
		web := p.All()[0]
		var described any
		text := strings.NewReplacer(web.Get("Id").Str, "ID", web.Get("Id").Str[:12], "ID", web.Get("Image").Str, "IMAGE").Replace(web.Get(`{Name,Path,Args,Config,HostConfig,Mounts}`).Raw)
		require.NoError(t, json.Unmarshal([]byte(text), &described))
		return leaves("", described)
	}
	before := describe()
	registry.Offer(image, goodImage)
	c := rig.Start(t, updatable("web"), p.Env...)
	c.Get("/updates").Is(200, "updates.0.status", "unknown")
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	assert.Equal(t, strings.Join(before, "\n"), strings.Join(describe(), "\n"))
}
