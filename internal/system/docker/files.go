package docker

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"
)

// secretsFolder is where Compose copies a secret that comes from a variable. No later 'up' would bring it back.
const secretsFolder = "/run/secrets"

const copyTimeout = 30 * time.Minute

// copyFiles copies what one container has of its own at some paths, and where those link to, into another. It returns the paths that are not there.
func copyFiles(ctx context.Context, api *client.Client, from, to replica, paths []string) (absent []string, err error) {
	if from.HostConfig.ReadonlyRootfs { // so it has nothing but its image's files and its mounts
		return nil, nil
	}
	for i := 0; i < len(paths); i++ {
		root, isAbsent := paths[i], false
		err := ask(ctx, copyTimeout, func(asking context.Context) error {
			source, err := api.CopyFromContainer(asking, from.ID, client.CopyFromContainerOptions{SourcePath: root})
			if isAbsent = errdefs.IsNotFound(err); err != nil {
				return err
			}
			defer source.Content.Close()
			if target := source.Stat.LinkTarget; len(target) > 1 && path.IsAbs(target) && !slices.Contains(paths, target) {
				paths = append(slices.Clip(paths), target)
			}
			return pipeFiles(ctx, api, tar.NewReader(source.Content), root, from.Mounts, to.ID)
		})
		if isAbsent && !errors.Is(err, errRefused) {
			absent = append(absent, root)
		} else if err != nil {
			return absent, fmt.Errorf("copy %s: %w", root, err)
		}
	}
	return absent, nil
}

// pipeFiles leaves out what is mounted, which the next container has anyway, and must not be written over.
func pipeFiles(ctx context.Context, api *client.Client, files *tar.Reader, root string, mounts []container.MountPoint, toID string) error {
	inFolder := func(name string) string { return path.Join(path.Dir(root), name) }
	next := func() (*tar.Header, error) {
		for {
			header, err := files.Next()
			if err != nil {
				return nil, err
			}
			whole := inFolder(header.Name)
			if header.Name = strings.TrimPrefix(whole, "/"); header.Typeflag == tar.TypeLink {
				header.Linkname = strings.TrimPrefix(inFolder(header.Linkname), "/")
			}
			if !slices.ContainsFunc(mounts, func(m container.MountPoint) bool { return strings.HasPrefix(whole+"/", path.Clean(m.Destination)+"/") }) {
				return header, nil
			}
		}
	}
	header, err := next()
	if errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	in, out := io.Pipe()
	defer in.Close()
	go func() {
		packed := tar.NewWriter(out)
		var err error
		for err == nil {
			if err = packed.WriteHeader(header); err == nil {
				_, err = io.Copy(packed, files)
			}
			if err == nil {
				header, err = next()
			}
		}
		if errors.Is(err, io.EOF) {
			err = packed.Close()
		}
		out.CloseWithError(err)
	}()
	return ask(ctx, copyTimeout, func(ctx context.Context) error {
		_, err := api.CopyToContainer(ctx, toID, client.CopyToContainerOptions{DestinationPath: "/", Content: in})
		return err
	})
}
