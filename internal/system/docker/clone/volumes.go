package clone

import (
	"maps"
	"path"
	"slices"
	"strings"
)

type mountPoint struct {
	Type, Name, Destination string
	RW                      bool
}

// keepVolumes mounts each anonymous volume by its name. Otherwise the new container would get an empty one.
func (s Spec) keepVolumes(old inspected) {
	mounts, binds := get[[]object](s.HostConfig, "Mounts"), get[[]string](s.HostConfig, "Binds")
	isAt := func(point mountPoint, target string) bool { return path.Clean(target) == path.Clean(point.Destination) }
	for _, point := range slices.SortedFunc(slices.Values(old.Mounts), func(a, b mountPoint) int { return strings.Compare(a.Destination, b.Destination) }) {
		if point.Type != "volume" || slices.ContainsFunc(binds, func(bind string) bool {
			parts := strings.Split(bind, ":")
			return len(parts) > 1 && isAt(point, parts[1])
		}) {
			continue
		}
		binds = slices.DeleteFunc(binds, func(bind string) bool { return isAt(point, bind) })
		isDeclared := slices.ContainsFunc(slices.Collect(maps.Keys(get[object](old.Config, "Volumes"))), func(target string) bool { return isAt(point, target) })
		if i := slices.IndexFunc(mounts, func(mount object) bool { return isAt(point, get[string](mount, "Target")) }); i >= 0 {
			set(mounts[i], "Source", point.Name)
		} else if isDeclared || len(get[[]string](s.HostConfig, "VolumesFrom")) == 0 { // or else it is another container's
			mount := object{}
			set(mount, "Type", "volume")
			set(mount, "Source", point.Name)
			set(mount, "Target", point.Destination)
			set(mount, "ReadOnly", !point.RW)
			mounts = append(mounts, mount)
		}
	}
	if mounts != nil {
		set(s.HostConfig, "Mounts", mounts)
		set(s.HostConfig, "Binds", binds)
	}
}
