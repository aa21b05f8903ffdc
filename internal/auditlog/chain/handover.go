package chain

import (
	"encoding/base64"
	"fmt"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// Handover is a key's word that another key signs the chain after a link. Heads keep it for good,
// so that either key verifies the whole history long after the key_change line has gone.
type Handover struct {
	From, To  string
	After     Link
	Signature string
}

func (o Handover) statement() []byte {
	return fmt.Appendf(nil, "ops-controller key change v1\nfrom %s\nto %s\nafter %d %v\n", o.From, o.To, o.After.Seq, o.After.Hash)
}

// HandOver has the key from pass the chain on to another, unless the head shows that it has.
func (h Head) HandOver(from *Key, to Verifier) Head {
	isFrom := func(o Handover) bool { return o.From == from.verifier.text }
	if from.verifier.text == to.text || h.Signer != from.verifier.text && slices.ContainsFunc(h.Handovers, isFrom) {
		return h
	}
	o := Handover{From: from.verifier.text, To: to.text, After: h.Newest}
	signature, _ := from.signer.Sign(o.statement()) // Ed25519 cannot fail
	o.Signature = base64.StdEncoding.EncodeToString(signature)
	h.Handovers = append(slices.Clip(h.Handovers), o)
	return h.With(Event{Cause: record.ActionKeyChange, After: h.Newest.Seq})
}

// EarlierKeys returns the keys that have handed the chain on.
func (h Head) EarlierKeys() (keys []Verifier) {
	for _, o := range h.Handovers {
		if key, err := ParseVerifier(o.From); err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// withSuccessors returns the key, and each that it has handed over to, directly or not.
func (v Verifier) withSuccessors(handovers []Handover) []Verifier {
	keys := []Verifier{v}
	for _, o := range handovers {
		from := slices.IndexFunc(keys, func(key Verifier) bool { return key.text == o.From })
		signature, _ := base64.StdEncoding.DecodeString(o.Signature) // a bad one does not verify
		if to, err := ParseVerifier(o.To); err == nil && from >= 0 && keys[from].verifier.Verify(o.statement(), signature) {
			keys = append(keys, to)
		}
	}
	return keys
}

func (o Handover) entry(log string) record.Entry {
	return record.Entry{
		Action: record.ActionKeyChange, Resource: log, ResourceType: "audit", Actor: record.ActorSystem, Result: record.ResultOK,
		Detail: "the signing key was handed over",
		Metadata: []record.Field{
			record.Exact("before", o.From), record.Exact("after", o.To), record.Number(afterSeqKey, o.After.Seq),
			record.Exact("after_hash", o.After.Hash.String()), record.Exact("signature", o.Signature),
		},
	}
}
