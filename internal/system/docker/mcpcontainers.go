package docker

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"
)

// MCPContainer is a container that the MCP gateway may have started, in any project.
type MCPContainer struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Status string `json:"status"`
	Image  string `json:"image"`
}

func looksLikeMCP(image string, names ...string) bool {
	return strings.Contains(image, "mcp/") || slices.ContainsFunc(names, func(name string) bool {
		return strings.Contains(strings.ToLower(name), "mcp")
	})
}

// MCPContainers lists those with mcp/ in the image or mcp in the name.
func (e *Engine) MCPContainers(ctx context.Context) ([]MCPContainer, error) {
	api, err := e.connect(ctx)
	if err != nil {
		return nil, err
	}
	candidates, err := containers(ctx, api, client.ContainerListOptions{All: true}, func(summary container.Summary) bool {
		tagHasMoved := strings.Contains(summary.ImageID, summary.Image)
		return tagHasMoved || looksLikeMCP(summary.Image, summary.Names...)
	})
	found := []MCPContainer{}
	for _, r := range candidates {
		if image := r.Config.Image; looksLikeMCP(image, r.name()) {
			name, _, _ := strings.Cut(image, "@")
			id, _, _ := strings.Cut(path.Base(name), ":")
			found = append(found, MCPContainer{ID: id, Name: r.name(), Status: r.state(), Image: image})
		}
	}
	return found, err
}
