package clone

import (
	"cmp"
	"slices"
	"strings"
)

// mendPodmans turns what Podman's inspect says into the words that its create takes.
func (s Spec) mendPodmans() {
	// It adds this at the start, and would keep the old id in it.
	set(s.Config, "Env", slices.DeleteFunc(get[[]string](s.Config, "Env"), func(variable string) bool { return variable == "HOSTNAME="+get[string](s.Config, "Hostname") }))
	edit := func(list string, change func(object)) {
		if items := get[[]object](s.HostConfig, list); items != nil {
			for _, item := range items {
				change(item)
			}
			set(s.HostConfig, list, items)
		}
	}
	edit("Ulimits", func(limit object) {
		set(limit, "Name", strings.TrimPrefix(strings.ToLower(get[string](limit, "Name")), "rlimit_"))
	})
	edit("Devices", func(device object) {
		set(device, "CgroupPermissions", cmp.Or(get[string](device, "CgroupPermissions"), "rwm"))
	})
}
