package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/config"
)

// headPatience is more than a running controller needs to sign its last lines.
const headPatience = 1500 * time.Millisecond

type verification struct {
	*logFiles
	head, key string
	from      uint64
	hosts     []string
	breaks    int
}

func (a *app) auditVerifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify",
		Short: "Check that no line was changed, added, moved or removed",
		Long: `Check the log's files against their hash chain and their signed head, with or
without a running controller. With --url, that controller checks its own.
Exit status: 0 intact, 1 broken, 2 the check could not be made.`,
		Example: `  ops-controller audit verify
  ops-controller audit verify --head saved.head --key saved.key
  ops-controller audit verify --central`,
		Args: cobra.NoArgs,
	}
	v := &verification{logFiles: a.logFileFlags(command)}
	flags := command.Flags()
	flags.StringVar(&v.head, "head", "", "also check against the head saved in `FILE`, which shows a rollback")
	flags.StringVar(&v.key, "key", "", "the public `VERIFIER` key, or a file that holds it (default from the signing key)")
	flags.Uint64Var(&v.from, "from", 0, "list breaks up to this `seq`, but do not fail; unlike 'audit acknowledge', that also hides later changes to those lines")
	flags.StringArrayVar(&v.hosts, "host", nil, "with --central, only this `host`")
	central := flags.Bool("central", false, "check every host's copy at AUDIT_CENTRAL_URL")
	command.RunE = func(command *cobra.Command, _ []string) error {
		check := v.checkFiles
		switch {
		case *central:
			check = v.checkCentral
		case v.hosts != nil:
			return usagef("--host goes with --central")
		case v.isForTheServer():
			check = v.askServer
		case a.url != "":
			a.messages.Printf("--url is not used: with these flags, the files here are checked.")
		}
		if err := check(command.Context()); err != nil {
			return usageError{err}
		}
		if v.breaks > 0 {
			return fmt.Errorf("the history is not intact: %s; once you know the cause, close them with 'ops-controller audit acknowledge'", counted(v.breaks, "break"))
		}
		return nil
	}
	return command
}

// isForTheServer reports whether a controller is named, and nothing asks for the files here.
func (v *verification) isForTheServer() bool {
	_, err := os.Stat(v.app.env.Audit().Dir())
	return v.file+v.archive+v.head+v.key == "" && (v.app.url != "" || v.app.env.Text("OPS_CONTROLLER_URL") != "" && errors.Is(err, fs.ErrNotExist))
}

func (v *verification) askServer(ctx context.Context) error {
	report, err := call[chain.Report](ctx, v.app, client.Request{Path: "/audit/verify", Query: url.Values{"from": {strconv.FormatUint(v.from, 10)}}})
	v.breaks = report.Breaks
	return v.show(report, err)
}

// givenKey returns the zero value without --key.
func (v *verification) givenKey() (chain.Verifier, error) {
	text := v.key
	if text == "" {
		return chain.Verifier{}, nil
	}
	if _, err := os.Stat(text); err == nil {
		if text, err = config.ReadSecret(text); err != nil {
			return chain.Verifier{}, err
		}
	}
	verifier, err := chain.ParseVerifier(text)
	if err != nil {
		err = fmt.Errorf("--key: %w", err)
	}
	return verifier, err
}

func (v *verification) checkFiles(ctx context.Context) (err error) {
	options := verify.Options{SavedHeadName: v.head, From: v.from}
	if v.head != "" {
		if options.SavedHead, err = readSavedHead(v.head); err != nil {
			return fmt.Errorf("--head: %w", err)
		}
	}
	report, err := v.verifyFiles(ctx, options)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; run this as the controller's user, or ask it with --url. If only audit.key is closed to you, --key will do, "+
			"as 'ops-controller audit head --public-key' prints it for that user", err)
	}
	return v.show(report, err)
}

func (v *verification) show(report chain.Report, err error) error {
	if err == nil && v.app.json {
		terminal.JSON(v.app.out, report)
	} else if err == nil {
		v.print("", report)
	}
	return err
}

var (
	trailingSpace = lazy.Regexp(`(?m)[ \t]+$`)
	signatureLine = lazy.Regexp(`\n\n\S+ (\S+ \S+)\s*$`)
)

// readSavedHead undoes what pasting does to spaces, and code pages to the dash before the signature.
// A file that is no head at all says nothing about the log, so it is an error and not a break.
func readSavedHead(path string) ([]byte, error) {
	head, err := textfile.Read(path)
	if head = trailingSpace().ReplaceAll(head, nil); err == nil && !signatureLine().Match(head) {
		err = fmt.Errorf("%s is not a signed head; save one with 'ops-controller audit head'", path)
	}
	return signatureLine().ReplaceAll(head, []byte("\n\n— $1\n")), err
}

func (v *verification) verifyFiles(ctx context.Context, options verify.Options) (report chain.Report, err error) {
	layout, err := v.layout()
	if err != nil {
		return report, err
	}
	given, err := v.givenKey()
	if options.Keys, options.Patience = []chain.Verifier{given}, headPatience; v.key == "" {
		options.Keys, err = v.app.env.Verifiers(layout)
	}
	if err != nil {
		return report, err
	}
	if report, err = verify.Files(ctx, layout, v.snapshot, options); errors.Is(err, chain.ErrNoKey) {
		err = fmt.Errorf("%w; give --key, as 'ops-controller audit head --public-key' prints it", err)
	}
	// Anything is intact as a log from before the chain.
	if err == nil && report.OK && report.Lines == 0 && !layout.IsCopy() {
		var snapshot *logfiles.Snapshot
		if snapshot, err = v.searchable(); err == nil {
			snapshot.Close()
		}
	}
	v.breaks += report.Breaks
	return report, err
}

func (v *verification) print(subject string, report chain.Report) {
	out := v.app.out
	for _, note := range report.Notes {
		printFinding(out, terminal.Cell{Text: "note", Colour: terminal.Yellow}, note)
	}
	printBreaks(out, report.Findings, report.Breaks)
	verdict := terminal.Cell{Text: "ok", Colour: terminal.Green}
	if !report.OK {
		verdict = terminal.Cell{Text: "BROKEN", Colour: terminal.Red}
	}
	out.Line(verdict, terminal.Cell{Text: subject + report.Summary()})
}

func printFinding(out *terminal.Output, kind terminal.Cell, f chain.Finding) {
	out.Line(kind, terminal.Cell{Text: f.Where() + ": " + f.Cause + ": " + f.Text()})
}

func printBreaks(out *terminal.Output, findings []chain.Finding, count int) {
	for _, broken := range findings {
		printFinding(out, terminal.Cell{Text: "break", Colour: terminal.Red}, broken)
	}
	if more := count - len(findings); more > 0 {
		out.Printf("and %d more", more)
	}
}

func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return strconv.Itoa(count) + " " + noun
}
