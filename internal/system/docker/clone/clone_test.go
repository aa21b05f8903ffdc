package clone

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// These are the cases that the engine of the e2e tests cannot show.
func TestACloneHasTheContainersOwnSettings(t *testing.T) {
	const endpoint = "NetworkingConfig.EndpointsConfig.lan"
	on := func(mac string) string {
		return `"HostConfig":{"NetworkMode":"lan"},"NetworkSettings":{"Networks":{"a":{},"lan":{"IPAddress":"10.0.0.9","MacAddress":"` + mac + `","Aliases":["0123456789ab","web"],"GwPriority":3}}}`
	}
	for name, c := range map[string]struct{ container, image, path, want string }{
		"a chosen MAC":            {on("aa:bb:cc:00:00:01"), ``, endpoint, `{"Aliases":["web"],"GwPriority":3,"MacAddress":"aa:bb:cc:00:00:01"}`},
		"a MAC of its address":    {on("02:42:0a:00:00:09"), ``, endpoint, `{"Aliases":["web"],"GwPriority":3}`},
		"the same, but chosen":    {on("02:42:0a:00:00:09") + `,"Config":{"MacAddress":"02:42:0a:00:00:09"}`, ``, endpoint + ".MacAddress", `"02:42:0a:00:00:09"`},
		"a GPU":                   {`"HostConfig":{"DeviceRequests":[{"Driver":"nvidia","Count":-1}]}`, ``, "HostConfig.DeviceRequests", `[{"Driver":"nvidia","Count":-1}]`},
		"a limit of 64 bits":      {`"HostConfig":{"Memory":9007199254740993}`, ``, "HostConfig.Memory", `9007199254740993`},
		"a link":                  {`"HostConfig":{"Links":["/db:/web/store"]}`, ``, "HostConfig.Links", `["db:store"]`},
		"a cleared entry point":   {`"Config":{"Cmd":["run"]}`, `"Entrypoint":["init"],"Cmd":["run"]`, "{Entrypoint,Cmd}", `{"Entrypoint":[""],"Cmd":["run"]}`},
		"an own entry point":      {`"Config":{"Entrypoint":["sh"],"Cmd":["run"]}`, `"Entrypoint":["init"],"Cmd":["run"]`, "{Entrypoint,Cmd}", `{"Entrypoint":["sh"],"Cmd":["run"]}`},
		"an inherited one":        {`"Config":{"Entrypoint":["init"],"Cmd":["run"]}`, `"Entrypoint":["init"],"Cmd":["run"]`, "{Entrypoint,Cmd}", `{}`},
		"the image's, but given":  {`"Config":{"Entrypoint":["init"]}`, `"Entrypoint":["init"],"Cmd":["wipe"]`, "{Entrypoint,Cmd}", `{"Entrypoint":["init"]}`},
		"a chosen host name":      {`"Config":{"Hostname":"db"}`, ``, "Hostname", `"db"`},
		"a shared network":        {`"Config":{"Hostname":"db"},"HostConfig":{"NetworkMode":"container:old"}`, ``, "{Hostname,HostConfig.NetworkMode}", `{"NetworkMode":"container:new"}`},
		"labels of a built image": {`"Config":{"Labels":{"com.docker.compose.project":"p","a":"1"}}`, `"Labels":{"com.docker.compose.project":"p","a":"1"}`, "Labels", `{"com.docker.compose.project":"p"}`},
	} {
		spec, err := Of(Source{Container: fmt.Appendf(nil, `{"Id":"0123456789abcdef",%s}`, c.container), ImageConfig: []byte("{" + c.image + "}"), HasEndpointMACs: true})
		require.NoError(t, err, name)
		assert.Equal(t, c.want, gjson.GetBytes(spec.Body(Target{IDs: map[string]string{"old": "new"}}), c.path).Raw, name)
	}
}

func TestADeviceWhoseRightsPodmanDoesNotTellGetsAll(t *testing.T) {
	const container = `{"HostConfig":{"Devices":[{"PathOnHost":"/dev/a","CgroupPermissions":""},{"PathOnHost":"/dev/b","CgroupPermissions":"r"}]}}`
	spec, err := Of(Source{Container: []byte(container), ImageConfig: []byte("{}"), IsPodmans: true})
	require.NoError(t, err)
	assert.Equal(t, `["rwm","r"]`, gjson.GetBytes(spec.Body(Target{}), "HostConfig.Devices.#.CgroupPermissions").Raw)
}
