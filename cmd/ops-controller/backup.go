package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/docker/go-units"
	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/backup"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/operation"
)

func (a *app) backupCommand() *cobra.Command {
	var withoutSecrets bool
	command := &cobra.Command{
		Use:   "backup FILE",
		Short: "Pack the data folder and the archive into one .tar.gz",
		Long: `Pack the data folder and the archive into one consistent .tar.gz, with or without a running controller.
The data folder's files are at its top, and the archive under archive/. To restore, unpack it into an empty data folder.
FILE appears only once it is whole, readable by its owner alone. - is standard output.`,
		Example: `  ops-controller backup backup.tar.gz
  docker compose exec -T ops-controller ops-controller backup - > backup.tar.gz`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			options := backup.Options{Layout: a.env.Audit(), Patience: headPatience}
			if withoutSecrets {
				options.Without = a.env.SecretPaths()
			}
			contents, err := a.backUp(command.Context(), args[0], options)
			if err == nil && contents.LastSeq > contents.SignedSeq {
				a.messages.Printf("No controller has signed the lines after seq %d yet. They are packed all the same.", contents.SignedSeq)
			}
			switch {
			case err != nil:
			case a.json && args[0] != "-":
				terminal.JSON(a.out, contents)
			default:
				a.messages.Printf("Packed %s, %s, signed up to seq %d.", counted(contents.Files, "file"), units.BytesSize(float64(contents.Bytes)), contents.SignedSeq)
			}
			return err
		},
	}
	command.Flags().BoolVar(&withoutSecrets, "without-secrets", false, "leave out the signing key and the admin token; a restore then needs them from elsewhere")
	return command
}

func (a *app) backUp(ctx context.Context, target string, options backup.Options) (contents backup.Contents, err error) {
	if err := a.checkBackup(target, options); err != nil {
		return contents, err
	}
	// The operations come first: a line may then lack its operation, but no operation its line.
	scratch, err := os.MkdirTemp("", ".backup-*.tmp")
	if err != nil {
		scratch, err = os.MkdirTemp(options.Dir(), ".backup-*.tmp") // a read-only container has no other place
	}
	if err != nil {
		return contents, fmt.Errorf("%w; set TMPDIR to a folder that this user can write", err)
	}
	defer os.RemoveAll(scratch)
	database := options.OperationsPath()
	if copied, err := operation.Copy(ctx, database, scratch); err != nil {
		a.messages.Printf("%s cannot be read as a database, so it is packed as it is: %v", database, err)
	} else if copied != "" {
		options.OperationsCopy = copied
	}
	write := func(out io.Writer) (err error) {
		contents, err = backup.Write(ctx, out, options)
		return err
	}
	if target == "-" {
		return contents, write(a.out.Data())
	}
	options.Without = append(options.Without, target, target+".part")
	err = disk.Publish(disk.OS, target+".part", disk.Access{Mode: 0o600}, func(out io.Writer) (string, error) { return target, write(out) })
	return contents, err
}

func (a *app) checkBackup(target string, options backup.Options) error {
	exists := func(path string) bool {
		_, err := os.Stat(path)
		return !errors.Is(err, fs.ErrNotExist)
	}
	if !exists(options.Path) && !exists(options.RotatedPath()) {
		return fmt.Errorf("there is no log at %s; set AUDIT_LOG_PATH as the controller has it", options.Path)
	}
	if target == "-" {
		if a.out.Columns > 0 {
			return usagef("a backup is no text for a terminal; name a file, or redirect the output")
		}
		return nil
	}
	info, err := os.Stat(target)
	if err != nil {
		return nil
	}
	if !info.Mode().IsRegular() {
		return usagef("%q is not a plain file; name one, or - for standard output", target)
	}
	for _, folder := range []string{options.Dir(), options.HeldDir(), options.ArchiveDir} {
		own, err := os.Stat(filepath.Join(folder, filepath.Base(target)))
		if folder != "" && err == nil && os.SameFile(own, info) && !backup.IsBackupName(target) {
			return usagef("%q is one of the controller's own files; name another", target)
		}
	}
	return nil
}
