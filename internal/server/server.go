// Package server puts the parts of the controller together, runs them, and shuts them down in order.
package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"

	"ops-controller/internal/base/budget"
	"ops-controller/internal/config"
	"ops-controller/internal/web/conns"
)

// lastAnswers is how long answers may take to leave once every action has ended.
const lastAnswers = 500 * time.Millisecond

// Run serves until ctx ends. An error before that means that the controller could not start.
func Run(ctx context.Context, env config.Env, version string, stderr io.Writer) (err error) {
	settings, err := env.Settings()
	if err != nil {
		return err
	}
	c := &controller{env: env, settings: settings}
	defer func() { err = errors.Join(err, c.close()) }()
	// The port comes before any file, so that a second controller, started by mistake in another folder, leaves nothing.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", settings.Addr)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("OPS_CONTROLLER_ADDR=%q is in use. If a controller runs there, 'ops-controller --help' lists the commands that talk to it; "+
			"else use a free port: %w", settings.Addr, err)
	} else if err != nil {
		return fmt.Errorf("OPS_CONTROLLER_ADDR=%q: use a free port on an address of this machine: %w", settings.Addr, err)
	}
	defer listener.Close()
	if err := c.open(stderr); err != nil {
		return err
	}
	c.runner.ResumeUpdates(ctx)
	c.ledger.Recover(ctx)

	// The forwarder stops last, as the others may write lines when they stop.
	if c.forwarder != nil {
		defer background(c.forwarder.Run)()
	}
	defer background(c.chores()...)()
	c.announce(version, listener.Addr())
	return c.serve(ctx, listener)
}

// background runs each job until the returned function is called, which waits for them.
func background(jobs ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, job := range jobs {
		running.Go(func() { job(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func (c *controller) announce(version string, addr net.Addr) {
	url := "http://" + addr.String()
	if c.tls != nil {
		url = "https://" + addr.String()
	}
	setup := c.setup(c.rules.Rules())
	c.tell(append(setup.Variables(), setup.Allowance())...)
	c.logger.Info("listening", "url", url, "console", url+"/ui/", "audit_log", c.settings.Audit.Path, "version", version)
}

func (c *controller) serve(ctx context.Context, listener net.Listener) error {
	shares := c.claimMemory()
	listener = conns.Limit(listener, shares.connections, c.tls != nil)
	// There is no WriteTimeout, as a pull can last hours. Each write has its own deadline instead.
	server := &http.Server{
		Handler: c.routes(ctx, budget.New(shares.budget)), TLSConfig: c.tls, ErrorLog: slog.NewLogLogger(c.logger.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 128 << 10,
	}
	conns.Attach(server)
	failed := make(chan error, 1)
	go func() {
		if c.tls != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}

	c.logger.Info("shutting down; running actions may finish", "grace", c.settings.ShutdownGrace)
	hangUp := background(func(ctx context.Context) { _ = server.Shutdown(ctx) }) // which first stops listening
	grace, cancel := context.WithTimeout(context.Background(), c.settings.ShutdownGrace)
	defer cancel()
	c.runner.Drain(grace)
	answers, cancel := context.WithTimeout(context.Background(), lastAnswers)
	defer cancel()
	_ = server.Shutdown(answers) // what is still open then is only reading
	hangUp()
	_ = server.Close()
	return err
}
