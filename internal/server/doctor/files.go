package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/docker/go-units"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/disk"
)

// DataFolder checks that the controller may write its folders, and the files that it changes in them.
func (s Setup) DataFolder() Finding {
	const c = check("data folder")
	layout := s.Settings.Audit
	if info, err := os.Stat(layout.Path); err == nil && info.IsDir() {
		// Docker makes a folder of a file that is bound before it exists.
		return c.says(Fail, layout.Path+" is a folder; name a file in it", "AUDIT_LOG_PATH="+filepath.Join(layout.Path, "audit.log"))
	}
	for _, path := range []string{
		layout.Dir(), layout.Path, layout.OperationsPath(), layout.HeldDir(), layout.Beside("audit.lock"), layout.Beside(".secrets.lock"),
	} {
		if denial := disk.CheckWritable(path, layout.Dir()); denial != nil {
			return c.says(Fail, denial.Reason, denial.Cure)
		}
	}
	for path, isNeeded := range map[string]bool{
		layout.RotatedPath(): true, layout.HeadPath(): true, layout.KeyPath(): s.Settings.SigningKey == nil, s.Env.TokenPath(): s.Settings.AdminToken == "",
	} {
		file, err := os.Open(path)
		if err == nil {
			_ = file.Close()
		} else if denial := disk.CheckWritable(path, layout.Dir()); isNeeded && errors.Is(err, fs.ErrPermission) && denial != nil {
			return c.says(Fail, denial.Reason, denial.Cure)
		}
	}
	if info, err := os.Stat(s.Settings.LogFile); err == nil && info.IsDir() {
		return c.says(Fail, s.Settings.LogFile+" is a folder; name a file in it", "OPS_LOG_FILE="+filepath.Join(s.Settings.LogFile, "ops-controller.log"))
	}
	for path, root := range map[string]string{layout.ArchiveDir: layout.ArchiveDir, s.Settings.LogFile: filepath.Dir(s.Settings.LogFile)} {
		if denial := disk.CheckWritable(path, root); path != "" && denial != nil {
			return c.says(Fail, denial.Reason, denial.Cure)
		}
	}
	if _, err := os.Stat(layout.Dir()); err != nil {
		return c.says(OK, layout.Dir()+" will be made at the first start")
	}
	return c.says(OK, fmt.Sprintf("%s can be written by uid %d", layout.Dir(), os.Geteuid()))
}

func (s Setup) space() []Finding {
	const c = check("free space")
	// The operations database, the head and a rotation need some beside the two logs.
	const spare = 8 << 20
	layout, folder := s.Settings.Audit, s.Settings.Audit.Dir()
	_, free, err := disk.Space(folder)
	for ; errors.Is(err, fs.ErrNotExist) && filepath.Dir(folder) != folder; _, free, err = disk.Space(folder) {
		folder = filepath.Dir(folder)
	}
	if err != nil {
		return nil
	}
	room := free - spare
	for _, path := range []string{layout.Path, layout.RotatedPath()} {
		if info, err := os.Stat(path); err == nil {
			room += info.Size()
		}
	}
	text := units.BytesSize(float64(free)) + " on the volume of " + layout.Dir()
	switch {
	case free < 1<<20 || room < 1<<20:
		return []Finding{c.says(Fail, "only "+text+"; free some, or move the folder. This shows what takes it", "du -xh -d 1 "+disk.Quote(folder))}
	case room < 2*s.Settings.AuditMaxBytes:
		return []Finding{c.says(Fail, "only "+text+", which the log will outgrow; free some, or keep less", fmt.Sprintf("AUDIT_LOG_MAX_BYTES=%dk", room/3>>10))}
	}
	return []Finding{c.says(OK, text)}
}

func (s Setup) key() []Finding {
	const c, risk = check("signing key"), " lies beside the log, so whoever can change that can sign it anew; "
	path := s.Settings.Audit.KeyPath()
	if _, err := os.Stat(path); err != nil {
		return nil
	}
	folder, _ := filepath.Abs(s.Settings.Audit.Dir()) // which fails only without a working folder
	moved := filepath.Join(folder+"-keys", "audit.key")
	if _, err := os.Stat(moved); err == nil {
		moved += time.Now().UTC().Format(".20060102T150405")
	}
	move := fmt.Sprintf("mkdir -p %s && mv %s %s", disk.Quote(filepath.Dir(moved)), disk.Quote(path), disk.Quote(moved))
	setting := "AUDIT_SIGNING_KEY_FILE"
	if isSameFile(path, s.Env.Text("AUDIT_PREVIOUS_SIGNING_KEY_FILE")) {
		setting = "AUDIT_PREVIOUS_SIGNING_KEY_FILE"
	} else if s.Settings.SigningKey != nil && !isSameFile(path, s.Env.Text(setting)) {
		return []Finding{c.says(Warn, path+" is no longer read, but old backups may need it; keep it elsewhere", move)}
	}
	if s.Env.IsInImage() {
		return []Finding{c.says(Warn, path+risk+"move it out of the volume, and give it as a Compose secret", setting+"=/run/secrets/audit_key")}
	}
	return []Finding{c.says(Warn, path+risk+"move it, and restart the controller", move, setting+"="+moved)}
}

func isSameFile(a, b string) bool {
	first, _ := os.Stat(a) // SameFile is false for one that is not there
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

func (s Setup) history(ctx context.Context) []Finding {
	const c = check("chain")
	layout := s.Settings.Audit
	keys, err := s.Env.Verifiers(layout)
	var report chain.Report
	if err == nil {
		report, err = verify.Files(ctx, layout, layout.Snapshot, verify.Options{Keys: keys, Patience: 1500 * time.Millisecond})
	}
	switch {
	case errors.Is(err, chain.ErrNoKey):
		return []Finding{c.says(Fail, "the key that signed the log is not here; set AUDIT_SIGNING_KEY_FILE as the controller has it")}
	case err != nil:
		return []Finding{c.says(Fail, "it cannot be checked: "+err.Error())}
	case !report.OK:
		return []Finding{c.says(Fail, fmt.Sprintf("open breaks: %d (%s). 'ops-controller audit verify' explains them; put a good copy back, or once you know the cause",
			report.Breaks, chain.Outline(report.Findings)), `ops-controller audit acknowledge --reason "what happened"`)}
	}
	found := []Finding{c.says(OK, report.Summary())}
	if age, isKnown := s.oldestAge(); isKnown && age < 24*time.Hour && report.FirstSeq > 1 && layout.ArchiveDir == "" && s.Central == nil {
		found = append(found, check("history").says(Warn, fmt.Sprintf("the oldest line that is kept is only %s old; raise AUDIT_LOG_MAX_BYTES, or keep all",
			age.Round(time.Second)), "AUDIT_ARCHIVE_DIR="+layout.Beside("archive")))
	}
	return found
}

func (s Setup) oldestAge() (age time.Duration, isKnown bool) {
	snapshot, err := s.Settings.Audit.Snapshot()
	if err != nil {
		return 0, false
	}
	defer snapshot.Close()
	first, _ := snapshot.FirstChained() // the check has just read it
	at, isKnown := record.TimeOf(first)
	return time.Since(at), isKnown
}

func (s Setup) mcpList() []Finding {
	const c = check("MCP list")
	if len(s.Rules.Allow.MCPServers) == 0 {
		return []Finding{c.says(OK, "not used, as no server is allowed")}
	}
	path := string(s.MCP)
	if denial := s.MCP.Check(); denial != nil {
		return []Finding{c.says(Fail, denial.Reason, denial.Cure)}
	}
	servers, err := s.MCP.Servers()
	switch {
	case err != nil:
		return []Finding{c.says(Fail, err.Error()+"; name the gateway's list in MCP_CONFIG_PATH")}
	case !s.MCP.Exists():
		return []Finding{c.says(Warn, path+" is not there. If the gateway has a list, mount its folder and name it in MCP_CONFIG_PATH; else begin one",
			"ops-controller mcp add "+s.Rules.Allow.MCPServers[0])}
	}
	return []Finding{c.says(OK, fmt.Sprintf("%s has %v", path, servers))}
}
