package ollama

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"ops-controller/internal/base/modelname"
	"ops-controller/internal/base/step"
)

// firstStage is what Ollama calls its first, so a failure to connect is shown in the step it prevented.
const firstStage = "pulling manifest"

// Pull downloads a model, with a step for each stage that Ollama reports. Ending ctx cancels the download.
func (c *Client) Pull(ctx context.Context, name modelname.Name, insecure bool, steps step.Recorder) (err error) {
	ctx, heard, stop := step.WithSilenceLimit(ctx, c.SilenceLimit)
	defer stop()
	stage, current := firstStage, steps.Begin(firstStage)
	defer func() {
		if err != nil {
			err = cmp.Or(context.Cause(ctx), err)
		}
		current.End("", err)
	}()

	body, err := c.call(ctx, http.MethodPost, "api/pull", &modelRequest{Model: name.String(), Insecure: insecure})
	if err != nil {
		return err
	}
	defer body.Close()
	furthest := map[string]int64{}
	for decoder := json.NewDecoder(body); ; {
		var update struct {
			Status    string `json:"status"`
			Error     string `json:"error"`
			Total     int64  `json:"total"`
			Completed int64  `json:"completed"`
		}
		// The answer is 200 whatever happens. Only its last line tells.
		switch err := decoder.Decode(&update); {
		case err != nil:
			return fmt.Errorf("the answer ended before Ollama reported success: %w", err)
		case strings.HasSuffix(update.Error, "manifest: file does not exist"):
			return fmt.Errorf("%s has no model %s/%s with the tag %s; check the spelling (%s)", name.Host, name.Namespace, name.Model, name.Tag, update.Error)
		case update.Error != "":
			return errors.New(update.Error)
		case update.Status == "success":
			return nil
		case update.Status != stage:
			current.End("", nil)
			stage, current = update.Status, steps.Begin(update.Status)
		}
		// Ollama repeats itself many times a second while a download stands still.
		if done, isKnown := furthest[stage]; !isKnown || update.Completed > done {
			furthest[stage] = update.Completed
			heard()
		}
		if update.Total > 0 {
			current.Progress(update.Completed, update.Total)
		}
	}
}
