package clone

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

// Network is one that a container is on, with what was chosen for it there.
type Network struct {
	Name     string
	Endpoint object
}

// ConnectBody returns the request that puts a container on the network.
func (n Network) ConnectBody(id string) []byte {
	document, _ := json.Marshal(struct { // it was read from JSON
		Container      string
		EndpointConfig object
	}{id, n.Endpoint})
	return document
}

// assigned are the members of an endpoint that the daemon fills in.
var assigned = []string{"NetworkID", "EndpointID", "Gateway", "IPAddress", "IPPrefixLen", "IPv6Gateway", "GlobalIPv6Address", "GlobalIPv6PrefixLen", "DNSNames"}

func networksOf(old inspected, hasEndpointMACs bool) (networks []Network) {
	mode := get[string](old.HostConfig, "NetworkMode")
	if mode == "host" || mode == "none" {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(old.NetworkSettings.Networks)) {
		endpoint := maps.Clone(old.NetworkSettings.Networks[name])
		if endpoint == nil {
			continue
		}
		isFirst := name == mode || get[string](endpoint, "NetworkID") == mode || mode == "default" && name == "bridge"
		if mac := get[string](endpoint, "MacAddress"); !hasEndpointMACs || mac != get[string](old.Config, "MacAddress") && isMadeFromAddress(mac, get[string](endpoint, "IPAddress")) {
			delete(endpoint, "MacAddress")
		}
		set(endpoint, "Aliases", slices.DeleteFunc(get[[]string](endpoint, "Aliases"), func(alias string) bool { return len(alias) == shortID && strings.HasPrefix(old.ID, alias) }))
		for _, member := range assigned {
			delete(endpoint, member)
		}
		if networks = append(networks, Network{name, endpoint}); isFirst {
			networks[0], networks[len(networks)-1] = networks[len(networks)-1], networks[0]
		}
	}
	return networks
}

// isMadeFromAddress holds for the MAC that Docker derives from an IP address, and that the next holder of that address will get too.
// Any other was chosen, or is random and does no harm to keep.
func isMadeFromAddress(mac, ip string) bool {
	addr, err := netip.ParseAddr(ip)
	if err != nil || !addr.Is4() {
		return false
	}
	bytes := addr.As4()
	return strings.EqualFold(mac, fmt.Sprintf("02:42:%02x:%02x:%02x:%02x", bytes[0], bytes[1], bytes[2], bytes[3]))
}
