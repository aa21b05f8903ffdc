// Package clone works out how to create a container again, on whatever its tag names now. It does no I/O.
//
// It edits inspect's JSON, not the client's types, so that members which this program does not know pass through.
package clone

import (
	"cmp"
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"
)

// object is a JSON object of which only some members are known.
type object map[string]json.RawMessage

// get returns the zero value for a member that is absent, or of another type.
func get[T any](o object, name string) (value T) {
	_ = json.Unmarshal(o[name], &value)
	return value
}

func set[T any](o object, name string, value T) {
	o[name], _ = json.Marshal(value) // it was read from JSON
}

// Spec is all that creates a container.
type Spec struct {
	Config     object
	HostConfig object
	// Networks begin with the one that it is created on.
	Networks []Network
}

// Source is a container as the daemon describes it.
type Source struct {
	// Container is its inspect, and ImageConfig the Config of the image that it was made from.
	Container, ImageConfig json.RawMessage
	// HasEndpointMACs says that the API is 1.44 or later.
	HasEndpointMACs bool
	IsPodmans       bool
}

type inspected struct {
	ID              string
	Config          object
	HostConfig      object
	Mounts          []mountPoint
	NetworkSettings struct{ Networks map[string]object }
}

const (
	composePrefix = "com.docker.compose."
	sharePrefix   = "container:"
	shortID       = 12
)

// Of returns the container's own settings, without what it only had from its image or its id.
func Of(source Source) (Spec, error) {
	old, image := inspected{Config: object{}, HostConfig: object{}}, object{}
	if err := cmp.Or(json.Unmarshal(source.Container, &old), json.Unmarshal(source.ImageConfig, &image)); err != nil {
		return Spec{}, err
	}
	spec := Spec{Config: maps.Clone(old.Config), HostConfig: maps.Clone(old.HostConfig)}
	spec.keepVolumes(old)
	spec.subtract(image)
	spec.mendLinks()
	if source.IsPodmans {
		spec.mendPodmans()
	}
	isJoined := strings.HasPrefix(get[string](spec.HostConfig, "NetworkMode"), sharePrefix)
	if hostname := get[string](spec.Config, "Hostname"); isJoined || get[string](spec.HostConfig, "UTSMode") == "host" || len(hostname) == shortID && strings.HasPrefix(old.ID, hostname) {
		delete(spec.Config, "Hostname")
	}
	if isJoined { // which are the other container's, and refused for this one
		delete(spec.Config, "Domainname")
		delete(spec.Config, "ExposedPorts")
	} else {
		spec.Networks = networksOf(old, source.HasEndpointMACs)
	}
	return spec, nil
}

// subtract takes out the image's defaults, which inspect has mixed in, so that the next image's apply.
func (s Spec) subtract(image object) {
	defaults := get[[]string](image, "Env")
	set(s.Config, "Env", slices.DeleteFunc(get[[]string](s.Config, "Env"), func(variable string) bool { return slices.Contains(defaults, variable) }))
	labels, imageLabels := get[map[string]string](s.Config, "Labels"), get[map[string]string](image, "Labels")
	maps.DeleteFunc(labels, func(name, value string) bool {
		inherited, isInherited := imageLabels[name]
		return isInherited && inherited == value && !strings.HasPrefix(name, composePrefix)
	})
	set(s.Config, "Labels", labels)
	published := get[object](s.HostConfig, "PortBindings")
	for _, name := range []string{"Volumes", "ExposedPorts"} {
		own, inherited := get[object](s.Config, name), get[object](image, name)
		maps.DeleteFunc(own, func(key string, _ json.RawMessage) bool { return inherited[key] != nil && published[key] == nil })
		set(s.Config, name, own)
	}
	// Each member of a health check is inherited by itself.
	if check := get[object](s.Config, "Healthcheck"); check != nil {
		if dropEqual(check, get[object](image, "Healthcheck"), slices.Collect(maps.Keys(check))...); len(check) == 0 {
			check = nil
		}
		set(s.Config, "Healthcheck", check)
	}
	// The image's command counts only with the image's entry point, or with none.
	switch own, inherited := get[[]string](s.Config, "Entrypoint"), get[[]string](image, "Entrypoint"); {
	case slices.Equal(own, inherited) && len(own) > 0 && len(get[[]string](s.Config, "Cmd")) == 0 && len(get[[]string](image, "Cmd")) > 0:
		// Only an entry point that was given takes the image's command away.
	case slices.Equal(own, inherited):
		delete(s.Config, "Entrypoint")
		dropEqual(s.Config, image, "Cmd")
	case own == nil:
		set(s.Config, "Entrypoint", []string{""})
	case len(own) == 0:
		dropEqual(s.Config, image, "Cmd")
	}
	dropEqual(s.Config, image, "User", "WorkingDir", "StopSignal", "Shell", "OnBuild", "ArgsEscaped")
}

func dropEqual(own, image object, names ...string) {
	for _, name := range names {
		if image[name] != nil && reflect.DeepEqual(get[any](own, name), get[any](image, name)) {
			delete(own, name)
		}
	}
}

// mendLinks turns inspect's /db:/web/alias into the db:alias that create takes.
func (s Spec) mendLinks() {
	links := get[[]string](s.HostConfig, "Links")
	for i, link := range links {
		target, alias, _ := strings.Cut(link, ":")
		links[i] = strings.TrimPrefix(target, "/") + ":" + path.Base(alias)
	}
	if links != nil {
		set(s.HostConfig, "Links", links)
	}
}

// Target is what a spec leaves open.
type Target struct {
	Image string
	// Labels replace those of the same name, if the container has them.
	Labels map[string]string
	// IDs gives, for each container that has been replaced, its successor.
	IDs map[string]string
}

// Body returns the request that creates the container.
func (s Spec) Body(target Target) []byte {
	body, host := maps.Clone(s.Config), maps.Clone(s.HostConfig)
	labels := get[map[string]string](body, "Labels")
	for name, value := range target.Labels {
		if _, has := labels[name]; has {
			labels[name] = value
		}
	}
	for _, name := range []string{"NetworkMode", "PidMode", "IpcMode"} {
		if next := target.IDs[strings.TrimPrefix(get[string](host, name), sharePrefix)]; next != "" {
			set(host, name, sharePrefix+next)
		}
	}
	if from := get[[]string](host, "VolumesFrom"); from != nil {
		for i, entry := range from {
			if id, _, _ := strings.Cut(entry, ":"); target.IDs[id] != "" {
				from[i] = target.IDs[id] + entry[len(id):]
			}
		}
		set(host, "VolumesFrom", from)
	}
	set(body, "Image", target.Image)
	set(body, "Labels", labels)
	set(body, "HostConfig", host)
	if len(s.Networks) > 0 {
		set(body, "NetworkingConfig", map[string]map[string]object{"EndpointsConfig": {s.Networks[0].Name: s.Networks[0].Endpoint}})
	}
	document, _ := json.Marshal(body) // it was read from JSON
	return document
}
