// Package client is how the command line talks to a running controller.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redirect"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/config"
)

// ErrUnreachable means that no controller answered.
var ErrUnreachable = errors.New("cannot reach the controller")

// Client is one run of the command line: all its requests share an execution id.
type Client struct {
	base   *url.URL
	http   *http.Client
	header http.Header
	// noToken is why there is no token. It matters only if the controller asks for one.
	noToken error
	// tokenSource says where the token is from.
	tokenSource string
}

// New finds the controller at address, or else at OPS_CONTROLLER_URL, or else where these settings make it listen.
func New(env config.Env, address, userAgent string) (*Client, error) {
	transport := &http.Transport{DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, TLSHandshakeTimeout: 10 * time.Second}
	if address = cmp.Or(address, env.Text("OPS_CONTROLLER_URL")); address == "" {
		address = localAddress(env.Addr())
		if certPath := env.Text("OPS_TLS_CERT"); certPath != "" {
			address, transport.TLSClientConfig = "https://"+address, pinnedTo(certPath)
		}
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, problem.New(problem.BadRequest, "Cannot read the controller's address; give --url or OPS_CONTROLLER_URL as in http://127.0.0.1:9000")
	}
	c := &Client{base: base, http: &http.Client{Transport: transport, CheckRedirect: redirect.SameCall}, header: http.Header{
		"X-Actor": {"cli"}, "User-Agent": {userAgent}, "X-Execution-Id": {cmp.Or(env.Text("OPS_EXECUTION_ID"), ulid.Make().String())},
	}}
	var token string
	if c.tokenSource = "OPS_CONTROLLER_TOKEN"; env.Text(c.tokenSource) == "" {
		c.tokenSource = cmp.Or(env.Text("OPS_CONTROLLER_TOKEN_FILE"), env.TokenPath())
	}
	if token, c.noToken = findToken(env); c.noToken == nil {
		c.header.Set("Authorization", "Bearer "+token)
	}
	return c, nil
}

// HasToken reports whether a token was found.
func (c *Client) HasToken() bool { return c.noToken == nil }

func findToken(env config.Env) (string, error) {
	token, err := env.Secret("OPS_CONTROLLER_TOKEN")
	if token != "" || err != nil {
		return token, err
	}
	if token, err = config.ReadSecret(env.TokenPath()); errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is no token in %s; set OPS_CONTROLLER_TOKEN, or AUDIT_LOG_PATH as the controller has it", env.TokenPath())
	}
	return token, err
}

// localAddress turns a listen address into one that can be dialled.
func localAddress(listen string) string {
	host, port, err := net.SplitHostPort(listen)
	if addr, _ := netip.ParseAddr(host); err == nil && (host == "" || addr.IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listen
}

// pinnedTo accepts just the controller's own certificate, which seldom names the loopback address.
func pinnedTo(certPath string) *tls.Config {
	return &tls.Config{
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection is stricter
		VerifyConnection: func(state tls.ConnectionState) error {
			rest, err := textfile.Read(certPath)
			for block := new(pem.Block); block != nil; block, rest = pem.Decode(rest) {
				if bytes.Equal(block.Bytes, state.PeerCertificates[0].Raw) {
					return nil
				}
			}
			return cmp.Or(err, errors.New("its certificate is not the one in OPS_TLS_CERT"))
		},
	}
}

// Request is one call. Path has its parts escaped. With a Body, it is a POST.
type Request struct {
	Path  string
	Query url.Values
	Body  []byte
}

// Open makes the call and returns a successful answer, whose body must be closed. A refusal is a *problem.Error.
func (c *Client) Open(ctx context.Context, r Request) (*http.Response, error) {
	method := http.MethodGet
	if r.Body != nil {
		method = http.MethodPost
	}
	target := strings.TrimSuffix(c.base.String(), "/") + r.Path + "?" + r.Query.Encode()
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(target, "?"), bytes.NewReader(r.Body))
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	request.Header = c.header.Clone()
	response, err := c.http.Do(request)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), c.explain(errors.Unwrap(err), method))
	}
	// Every answer of a controller has this header.
	isOurs := response.Header.Get("X-Execution-Id") != ""
	if response.StatusCode < http.StatusMultipleChoices && isOurs {
		return response, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	var refusal problem.Error
	switch _ = json.Unmarshal(text, &refusal); {
	case refusal.Code == problem.Unauthorized && c.noToken != nil:
		return nil, c.noToken
	case refusal.Code == problem.InvalidToken:
		return nil, refusal.Hinting("The token that was sent is the one in " + c.tokenSource + ". Set OPS_CONTROLLER_TOKEN to that of the controller at " +
			c.base.Redacted() + ", without quotes, or run this in its folder.")
	case refusal.Code != "":
		return nil, &refusal
	case redirect.Explain(response) != "":
		return nil, fmt.Errorf("%s answered with %s; point OPS_CONTROLLER_URL at the controller itself", c.base.Redacted(), redirect.Explain(response))
	case !isOurs && (response.StatusCode < http.StatusMultipleChoices || bytes.HasPrefix(bytes.TrimSpace(text), []byte("<"))):
		return nil, fmt.Errorf("the answer from %s (%s) is not a controller's; check OPS_CONTROLLER_URL, and any proxy before it", c.base.Redacted(), response.Status)
	}
	return nil, fmt.Errorf("%s answered %s: %.200s", c.base.Redacted(), response.Status, bytes.TrimSpace(text))
}

func (c *Client) explain(cause error, method string) error {
	if failure, ok := errors.AsType[*net.OpError](cause); method == http.MethodPost && (errors.Is(cause, io.EOF) || ok && failure.Op == "read") {
		return fmt.Errorf("the connection broke before the answer (%w); 'ops-controller operations list' shows whether the action ran", cause)
	}
	return fmt.Errorf("%w at %s (%w); start it with 'ops-controller serve', or set OPS_CONTROLLER_URL", ErrUnreachable, c.base.Redacted(), cause)
}

// Call makes the call and decodes its JSON answer.
func Call[T any](ctx context.Context, c *Client, r Request) (answer T, err error) {
	response, err := c.Open(ctx, r)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return answer, cmp.Or(ctx.Err(), fmt.Errorf("the answer from %s is not a controller's; check OPS_CONTROLLER_URL: %w", c.base.Redacted(), err))
	}
	return answer, nil
}
