package alert

import (
	"fmt"
	"log/slog"
	"strings"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
)

const (
	// Discord refuses a message of more than 2,000 characters, and ntfy makes a file of one past 4,096 bytes.
	maxMessageBytes = 1900
	maxTitleBytes   = 100
	product         = "ops-controller"
)

// The values of Audit.Event.
const (
	Break        = "break"
	VerifyFailed = "verify_failed"
	WriteFailed  = "write_failed"
	ShortHistory = "short_history"
)

// Audit is what a program can read of an alert about the audit log.
type Audit struct {
	Event  string `json:"event"`
	Host   string `json:"host"`
	Breaks int    `json:"breaks,omitempty"`
	// Token wrote most in the last day.
	Token string `json:"token,omitempty"`
}

type crash struct {
	Project string `json:"project"`
	Service string `json:"service"`
}

type message struct {
	Text    string `json:"text"`
	Content string `json:"content"`
	Title   string `json:"title"`
	Message string `json:"message"`
	// One of these three is set.
	Operation *operation.Operation `json:"operation,omitempty"`
	Audit     *Audit               `json:"audit,omitempty"`
	Crash     *crash               `json:"crash,omitempty"`
	// Discord mentions nobody when this list is empty.
	AllowedMentions struct {
		Parse []string `json:"parse"`
	} `json:"allowed_mentions"`
}

// A zero-width space breaks each form that either service turns into a mention or a disguised link.
var inert = strings.NewReplacer("@", "@\u200b", "<", "<\u200b", "](", "]\u200b(")

var slackEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func newMessage(op operation.Operation) message {
	m := messageOf(fmt.Sprintf("%s %s failed in %s: %s", op.Kind(), op.Resource, op.Project, op.Error), " (operation "+op.ID+")")
	m.Operation, m.Title = &op, product+": "+safetext.Cut(inert.Replace(safetext.Terminal(op.Kind()+" "+op.Resource)), maxTitleBytes)+" failed"
	return m
}

func crashMessage(line record.Entry) message {
	m := messageOf(fmt.Sprintf("%s in %s: %s", line.Resource, line.Project, line.Detail), "")
	m.Crash, m.Title = &crash{line.Project, line.Resource}, product+": "+safetext.Cut(inert.Replace(safetext.Terminal(line.Resource)), maxTitleBytes)+" crashed"
	return m
}

// messageOf cuts text to fit, but never its ending.
func messageOf(text, ending string) message {
	text = safetext.Cut(inert.Replace(safetext.Terminal(safetext.OneLine(text))), maxMessageBytes) + ending
	m := message{Text: slackEscapes.Replace(text), Content: text, Message: text}
	m.AllowedMentions.Parse = []string{}
	return m
}

// subject names the alert in the diagnostic log.
func (m message) subject() slog.Attr {
	if m.Crash != nil {
		return slog.String("service", m.Crash.Service)
	}
	if m.Audit != nil {
		return slog.String("event", m.Audit.Event)
	}
	return slog.String("operation_id", m.Operation.ID)
}
