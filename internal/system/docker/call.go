package docker

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/lazy"
)

// callTimeout bounds a call that waits for nothing but the daemon.
const callTimeout = time.Minute

// errRefused means that something between us and the daemon answered in its place.
var errRefused = errors.New("a proxy before Docker")

// exchange is what is known of one request beyond the client's error.
type exchange struct {
	isSent atomic.Bool
	// isChange says that it was no mere question.
	isChange bool
	// stranger is set if the answer was not the daemon's.
	stranger   error
	isPodmans  bool
	isAnswered bool
	endClaim   func(isAnswered bool)
}

type exchangeKey struct{}

func exchangeOf(ctx context.Context) *exchange {
	if x, ok := ctx.Value(exchangeKey{}).(*exchange); ok {
		return x
	}
	return new(exchange)
}

func (e *Engine) newClient() (*client.Client, error) {
	return client.New(client.FromEnv, client.WithHTTPResponseHook(checkSender), client.WithHTTPRequestHook(e.noteRequest))
}

var routeNoise = lazy.Regexp(`^/v[\d.]+|[0-9a-f]{52}\b`)

// checkSender notes a proxy's refusal or page, which the client would take for the daemon's word, or even for success.
func checkSender(answer *http.Response) {
	x := exchangeOf(answer.Request.Context())
	x.isAnswered = answer.StatusCode < http.StatusBadGateway
	x.isPodmans = answer.Header.Get("Libpod-Api-Version") != ""
	contentType, status := answer.Header.Get("Content-Type"), answer.StatusCode
	isSuccess := status < http.StatusMultipleChoices || status == http.StatusNotModified
	isDaemons := answer.Header.Get("Api-Version") != "" || strings.Contains(contentType, "json") && status >= http.StatusBadRequest
	if isDaemons || isSuccess && !strings.HasPrefix(contentType, "text/html") {
		return
	}
	route := answer.Request.Method + " " + routeNoise().ReplaceAllString(answer.Request.URL.Path, "")
	switch {
	case status >= http.StatusInternalServerError:
		x.stranger = fmt.Errorf("%w: %w answered %s to %s%s", ErrUnreachable, errRefused, answer.Status, route, x.doubt())
	case status >= http.StatusBadRequest:
		x.stranger = fmt.Errorf("%w refused %s (%s); allow that route there", errRefused, route, answer.Status)
	default:
		x.stranger = fmt.Errorf("%w answered %s with a page of its own (%s); check DOCKER_HOST", errRefused, route, answer.Status)
	}
}

func (x *exchange) doubt() string {
	if x.isChange && x.isSent.Load() {
		return ", so the outcome is unknown"
	}
	return ""
}

// ask makes one Engine API call, within limit unless that is 0. Its error has the daemon's own words, or says why there were none.
func ask(ctx context.Context, limit time.Duration, send func(context.Context) error) error {
	if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	x := new(exchange)
	err := send(httptrace.WithClientTrace(context.WithValue(ctx, exchangeKey{}, x), &httptrace.ClientTrace{WroteHeaders: func() { x.isSent.Store(true) }}))
	if x.endClaim != nil {
		x.endClaim(x.isAnswered || !x.isSent.Load())
	}
	switch {
	case x.stranger != nil:
		return x.stranger
	case err == nil:
		return nil
	case errors.Is(context.Cause(ctx), context.DeadlineExceeded):
		return errors.New("the daemon did not answer in time" + x.doubt())
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case isConnectionError(err) && x.doubt() != "":
		return lostContact{}
	case isConnectionError(err):
		return unreachable(err)
	}
	return daemonError{err}
}

// lostContact is a change that was sent, and never answered.
type lostContact struct{} //nolint:errname // it is never matched by its type

func (lostContact) Error() string {
	return "the connection to Docker broke before it answered, so the outcome is unknown"
}
func (lostContact) Unwrap() error { return ErrUnreachable }

type daemonError struct{ error }

func (e daemonError) Error() string {
	return strings.TrimPrefix(e.error.Error(), "Error response from daemon: ")
}
func (e daemonError) Unwrap() error { return e.error }

func unreachable(err error) error {
	if errors.Is(err, ErrUnreachable) {
		return err
	}
	if strings.Contains(err.Error(), "permission denied") {
		return fmt.Errorf("%w: %w; run the controller in the socket's group", ErrUnreachable, err)
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// call makes a call that should be quick.
func call[Options, Result any](ctx context.Context, method func(context.Context, Options) (Result, error), options Options) (result Result, err error) {
	err = ask(ctx, callTimeout, func(ctx context.Context) (err error) {
		result, err = method(ctx, options)
		return err
	})
	return result, err
}

// callOn is call for one container, image, network or service.
func callOn[Options, Result any](ctx context.Context, method func(context.Context, string, Options) (Result, error), id string, options Options) (Result, error) {
	return call(ctx, func(ctx context.Context, options Options) (Result, error) { return method(ctx, id, options) }, options)
}

func isConnectionError(err error) bool {
	_, isOurs := errors.AsType[*url.Error](err)
	return isOurs || client.IsErrConnectionFailed(err)
}

// postRaw sends a body as it is, since the client would drop the members that it does not know. It returns the Id in the answer, if any.
func (e *Engine) postRaw(ctx context.Context, api *client.Client, route string, query url.Values, body []byte) (id string, err error) {
	dial := api.Dialer()
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) }}
	target := url.URL{Scheme: "http", Host: client.DummyHost, Path: "/v" + api.ClientVersion() + route, RawQuery: query.Encode()}
	if host, err := client.ParseHostURL(api.DaemonHost()); err == nil && host.Scheme == "tcp" {
		target.Host, target.Path = host.Host, path.Join(host.Path, target.Path)
	}
	err = ask(ctx, callTimeout, func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), bytes.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		_ = e.noteRequest(request) // which never fails
		response, err := transport.RoundTrip(request)
		if err != nil {
			return &url.Error{Op: http.MethodPost, URL: route, Err: err}
		}
		defer response.Body.Close()
		checkSender(response)
		var answer struct{ ID, Message string }
		_ = json.NewDecoder(response.Body).Decode(&answer) // some have no body
		if id = answer.ID; response.StatusCode >= http.StatusMultipleChoices {
			return errors.New(cmp.Or(answer.Message, response.Status))
		}
		return nil
	})
	return id, err
}
