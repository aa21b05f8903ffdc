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

// copyFiles copies what one container has of its own at some paths into another. It returns the paths that are not there.
func copyFiles(ctx context.Context, api *client.Client, from, to replica, paths []string) (absent []string, err error) {
	for _, root := range paths {
		var isAbsent bool
		err := ask(ctx, copyTimeout, func(asking context.Context) error {
			source, err := api.CopyFromContainer(asking, from.ID, client.CopyFromContainerOptions{SourcePath: root})
			if isAbsent = errdefs.IsNotFound(err); err != nil {
				return err
			}
			defer source.Content.Close()
			return pipeFiles(ctx, api, tar.NewReader(source.Content), path.Dir(root), slices.Concat(from.Mounts, to.Mounts), to.ID)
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
// With nothing but folders left, it sends nothing, as a container may be read-only.
func pipeFiles(ctx context.Context, api *client.Client, files *tar.Reader, folder string, mounts []container.MountPoint, toID string) error {
	inFolder := func(name string) string { return path.Join(folder, name) }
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
	var first []*tar.Header
	for len(first) == 0 || first[len(first)-1].Typeflag == tar.TypeDir {
		header, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		first = append(first, header)
	}
	in, out := io.Pipe()
	defer in.Close()
	go func() {
		packed := tar.NewWriter(out)
		var err error
		for i := 0; err == nil; i++ {
			var header *tar.Header
			if i < len(first) {
				header = first[i]
			} else if header, err = next(); err != nil {
				break
			}
			if err = packed.WriteHeader(header); err == nil && i >= len(first)-1 {
				_, err = io.Copy(packed, files)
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
