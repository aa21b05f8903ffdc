package rig

import "testing"

// System is an engine, and the Compose that makes projects on it.
type System struct {
	// Name suits a subtest.
	Name    string
	compose func(testing.TB) []string
	engine  func(testing.TB) engine
}

// The systems that the controller is tested on.
var (
	// Compose is today's Docker Compose, on the engine that tests share.
	Compose = System{Name: "Compose", compose: composeCommand, engine: sharedDocker}
	// Compose1 is the Python docker-compose, on the same engine.
	Compose1 = System{Name: "Compose1", compose: compose1Command, engine: sharedDocker}
	// Podman is today's Docker Compose, on a Podman that is started for the project.
	Podman = System{Name: "Podman", compose: composeCommand, engine: startPodman}
)

// engine answers Docker's API at host, and has a small image.
type engine struct{ host, image string }

func sharedDocker(t testing.TB) engine {
	t.Helper()
	return engine{host: DockerHost(t), image: Image(t)}
}

// Systems has them all, for the tests that each must pass.
var Systems = []System{Compose, Compose1, Podman}
