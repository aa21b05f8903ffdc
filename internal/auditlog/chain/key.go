package chain

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"

	"golang.org/x/mod/sumdb/note"
)

// Key signs heads.
type Key struct {
	signer   note.Signer
	verifier Verifier
	seed     []byte
}

// Verifier checks heads. It is public.
type Verifier struct {
	text     string
	verifier note.Verifier
}

// String returns the form that ParseVerifier reads.
func (v Verifier) String() string { return v.text }

// GenerateKey returns a new signing key in the form that ParseKey reads.
func GenerateKey() (string, error) {
	private, _, err := note.GenerateKey(rand.Reader, "ops-controller")
	return private, err
}

// ParseKey reads a signing key.
func ParseKey(text string) (*Key, error) {
	signer, err := note.NewSigner(text)
	if err != nil {
		return nil, errors.New("a signing key looks like PRIVATE+KEY+<name>+<hash>+<data>, as in a generated audit.key")
	}
	// NewSigner has checked the form: the fifth part is one byte for the algorithm, then the seed.
	data, _ := base64.StdEncoding.DecodeString(strings.SplitN(text, "+", 5)[4])
	public := ed25519.NewKeyFromSeed(data[1:]).Public().(ed25519.PublicKey)
	verifierText, err := note.NewEd25519VerifierKey(signer.Name(), public)
	if err != nil {
		return nil, err
	}
	verifier, err := ParseVerifier(verifierText)
	return &Key{signer: signer, verifier: verifier, seed: data[1:]}, err
}

// Derive returns a secret for another purpose, which tells nothing of this key.
func (k *Key) Derive(purpose string) []byte {
	mac := hmac.New(sha256.New, k.seed)
	mac.Write([]byte("ops-controller " + purpose))
	return mac.Sum(nil)
}

// Verifier returns the key's public half.
func (k *Key) Verifier() Verifier { return k.verifier }

// ParseVerifier reads a public key.
func ParseVerifier(text string) (Verifier, error) {
	verifier, err := note.NewVerifier(text)
	if err != nil {
		return Verifier{}, errors.New("a verifier key looks like <name>+<hash>+<data>, as 'ops-controller audit head --public-key' prints it")
	}
	return Verifier{text: text, verifier: verifier}, nil
}

// FirstThatOpens tries each key in turn.
func FirstThatOpens(keys []Verifier, open func(Verifier) (Head, error)) (head Head, err error) {
	err = ErrNoKey
	for _, key := range keys {
		if head, err = open(key); err == nil {
			break
		}
	}
	return head, err
}
