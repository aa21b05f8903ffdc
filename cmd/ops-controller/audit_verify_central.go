package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/cli/terminal"
)

// checkCentral checks each host's rows, and then this host's files against the last head that it sent.
func (v *verification) checkCentral(ctx context.Context) error {
	settings, err := v.app.env.Settings()
	if err != nil {
		return err
	}
	if settings.CentralURL == "" || v.head != "" {
		return errors.New("--central needs AUDIT_CENTRAL_URL, and takes its heads from there rather than from --head")
	}
	db, err := central.Open(settings.CentralURL, new(redact.Scrubber))
	if err != nil {
		return err
	}
	defer db.Close()
	hosts, err := v.chooseHosts(ctx, db)
	if err != nil {
		return err
	}
	key, err := v.givenKey()
	if err != nil {
		return err
	}
	for _, host := range hosts {
		pinned := key
		if own, _ := v.app.env.Verifiers(settings.Audit); v.key == "" && host == settings.HostName && len(own) > 0 {
			pinned = own[0]
		}
		report, err := db.Verify(ctx, host, pinned.String(), v.from)
		if err != nil {
			return err
		}
		v.breaks += report.Breaks
		v.printHost(report, host+", signed by "+cmp.Or(report.Verifier, "no key"))
	}
	if _, err := os.Stat(v.app.env.AuditAt(v.file).Path); err == nil && slices.Contains(hosts, settings.HostName) {
		return v.checkFilesAgainst(ctx, db, settings.HostName)
	}
	return nil
}

func (v *verification) chooseHosts(ctx context.Context, db *central.DB) ([]string, error) {
	known, err := db.Hosts(ctx)
	if err == nil && len(known) == 0 {
		err = errors.New("the central history has no lines, so there is nothing to check; is AUDIT_CENTRAL_URL the right database?")
	}
	if err != nil || v.hosts == nil {
		return known, err
	}
	for _, host := range v.hosts {
		if !slices.Contains(known, host) {
			return nil, fmt.Errorf("the central history has no host %q; it has %v", host, known)
		}
	}
	return v.hosts, nil
}

func (v *verification) checkFilesAgainst(ctx context.Context, db *central.DB, host string) error {
	head, err := db.LatestHead(ctx, host)
	if err != nil {
		return err
	}
	report, err := v.verifyFiles(ctx, verify.Options{SavedHead: head, SavedHeadName: "the central history", From: v.from})
	if err == nil {
		v.printHost(central.HostReport{Host: host, Local: true, Report: report}, host+", its own files")
	}
	return err
}

func (v *verification) printHost(report central.HostReport, subject string) {
	if v.app.json {
		terminal.JSON(v.app.out, report)
	} else {
		v.print(subject+": ", report.Report)
	}
}
