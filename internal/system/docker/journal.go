package docker

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/moby/api/types/container"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/system/docker/clone"
)

const journalVersion = 1

// Journal is what an update has set out to do. It is on disk before anything changes, so that any later process can end it:
// forwards once it IsCommitted, and otherwise back. It has the containers' variables, and so is for its owner alone.
type Journal struct {
	Version     int
	OperationID string
	Project     string
	Service     string
	IsRollback  bool
	IsCommitted bool
	// Before and After are image ids.
	Before, After string
	// Tag is the service's image name, and TagWas the image that it goes back to.
	Tag, TagWas string
	// Replacements stand after those that they hang on.
	Replacements []*replacement
	// FollowerIDs are the containers to restart at the end.
	FollowerIDs []string
	// SwarmImage is what a Swarm service is being changed to.
	SwarmImage string

	path string
}

// replacement is one container and its successor.
type replacement struct {
	Service, Name string
	OldID, NewID  string
	// ReplacedID is the container that OldID stands in for, if someone else has removed that.
	ReplacedID string
	// FirstID gives the names under which the two wait.
	FirstID   string
	StartedAt string
	// IsStopping says that the old one may have been told to stop.
	IsStopping     bool
	KeepFiles      []string
	WasLive        bool
	WasWell        bool
	RestartPolicy  container.RestartPolicy
	Spec           clone.Spec
	Platform       string
	Old, New       imageChoice
	IsAnotherImage bool
}

// imageChoice is an image as a container names it, and as Compose labels it.
type imageChoice struct{ Name, ID, Label string }

// Compose takes both names for those of a recreate that has not finished.
func (r *replacement) draftName() string  { return r.FirstID[:12] + "_" + r.Name }
func (r *replacement) parkedName() string { return r.draftName() + "_old" }

// Services are all that the update touches.
func (j *Journal) Services() []string {
	services := []string{j.Service}
	for _, r := range j.Replacements {
		if !slices.Contains(services, r.Service) {
			services = append(services, r.Service)
		}
	}
	return services
}

func (j *Journal) save() error {
	document, _ := json.Marshal(j) // its raw parts were read from JSON
	err := disk.MakeDir(disk.OS, filepath.Dir(j.path))
	if err == nil {
		err = disk.WriteFile(disk.OS, j.path, disk.Access{Mode: 0o600}, document)
	}
	if err != nil {
		return fmt.Errorf("cannot write the update's journal: %w", err)
	}
	return nil
}

// Reload reads the journal again, and reports whether it is still there.
func (j *Journal) Reload() bool {
	document, err := os.ReadFile(j.path)
	return err == nil && json.Unmarshal(document, j) == nil
}

func (j *Journal) remove() error {
	if err := os.Remove(j.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return disk.OS.SyncDir(filepath.Dir(j.path))
}

// Journals is the folder of those whose updates have not ended.
type Journals string

func (dir Journals) begin(update Update, project string) *Journal {
	return &Journal{
		Version: journalVersion, OperationID: update.OperationID, Project: project, Service: update.Service, IsRollback: update.IsRollback,
		path: filepath.Join(string(dir), update.OperationID+".json"),
	}
}

// Read returns all that can be read, and an error for the others.
func (dir Journals) Read() (journals []*Journal, err error) {
	entries, err := os.ReadDir(string(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		j := &Journal{path: filepath.Join(string(dir), entry.Name())}
		if !strings.HasSuffix(j.path, ".json") {
			continue
		}
		document, readErr := os.ReadFile(j.path)
		switch {
		case errors.Is(readErr, fs.ErrNotExist): // it has just ended
		case readErr != nil || json.Unmarshal(document, j) != nil || j.Version != journalVersion || slices.ContainsFunc(j.Replacements, isIncomplete):
			err = errors.Join(err, fmt.Errorf("%s is damaged, or a newer release's; run 'docker compose up -d', and remove it", j.path))
		default:
			journals = append(journals, j)
		}
	}
	return journals, err
}

func isIncomplete(r *replacement) bool {
	return r == nil || len(r.FirstID) < 12 || r.Spec.Config == nil
}

// DropDrafts removes what a crash left of a journal that was being written.
func (dir Journals) DropDrafts() {
	drafts, _ := filepath.Glob(filepath.Join(string(dir), ".*.tmp")) // the pattern is a valid one
	for _, path := range drafts {
		_ = os.Remove(path) // one that stays is never read
	}
}
