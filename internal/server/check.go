package server

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"ops-controller/internal/config"
	"ops-controller/internal/server/doctor"
)

// Check reads all that Run would, and returns the rules. It writes nothing and contacts nothing.
func Check(env config.Env) (rules *config.Rules, err error) {
	err = rehearse(env, func(_ *controller, read *config.Rules) { rules = read })
	return rules, err
}

// Examine is Check, and then asks the files and the systems. running is what a controller that runs says, or nil.
func Examine(ctx context.Context, env config.Env, running *config.Summary) (found []doctor.Finding) {
	err := rehearse(env, func(c *controller, rules *config.Rules) {
		c.learnSecrets()
		setup := c.setup(rules)
		setup.Running = running
		found = setup.Examine(ctx)
		for i := range found {
			found[i].Detail = c.scrubber.Text(found[i].Detail)
		}
	})
	if err != nil {
		return []doctor.Finding{doctor.BadSetting(err)}
	}
	return found
}

func rehearse(env config.Env, use func(*controller, *config.Rules)) error {
	settings, err := env.Settings()
	if err != nil {
		return err
	}
	c := &controller{env: env, settings: settings, logger: slog.New(slog.DiscardHandler)}
	rules, err := c.prepare()
	if err == nil {
		use(c, rules)
	}
	return errors.Join(err, c.close())
}

func (c *controller) setup(rules *config.Rules) doctor.Setup {
	return doctor.Setup{Env: c.env, Environ: os.Environ(), Settings: c.settings, Rules: rules, Systems: c.systems, Central: c.central}
}

// tell puts what is wrong into the diagnostic log.
func (c *controller) tell(findings ...doctor.Finding) {
	for _, finding := range findings {
		if finding.Status != doctor.OK {
			c.logger.Warn(finding.String(), "check", finding.Check)
		}
	}
}

// greetDocker learns the project before the first action needs it.
func (c *controller) greetDocker(ctx context.Context) {
	findings := c.setup(c.rules.Rules()).Docker(ctx)
	if ctx.Err() != nil {
		return
	}
	if c.tell(findings...); findings[0].Status == doctor.OK {
		c.logger.Info("connected to Docker", "project", c.systems.Backend.Project())
	} else {
		c.logger.Warn("service actions answer 503 until Docker does")
	}
}
