package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The way back of an update on Compose. It goes by what it finds, so it can begin at any point, and be repeated.

func (u *updating) byHand() string {
	return fmt.Sprintf("by hand, run 'docker tag %s %s' and 'docker compose up -d --force-recreate %s'", u.journal.TagWas, u.journal.Tag, strings.Join(u.journal.Services(), " "))
}

// pair is what there is of a replacement now. Each has no ID if it is not there.
type pair struct {
	*replacement
	old, next replica
}

func (u *updating) back(ctx context.Context) (err error) {
	if u.api, err = u.engine.connect(ctx); err != nil {
		return err
	}
	var pairs []*pair
	for _, r := range u.journal.Replacements {
		p := &pair{replacement: r}
		if p.old, _, err = inspect(ctx, u.api, r.OldID); err == nil {
			// If the answer to its create was lost, only its name is known.
			p.next, _, err = inspect(ctx, u.api, cmp.Or(r.NewID, r.draftName()))
		}
		if err != nil {
			return err
		}
		if p.old.ID == "" && p.next.ID == "" {
			u.notes.add("someone else has removed or recreated " + r.Name + " meanwhile, so that was left as it is")
		} else {
			pairs = append(pairs, p)
		}
	}
	if len(pairs) > 0 || len(u.journal.Replacements) == 0 {
		err = moveTagBack(ctx, u.api, u.journal)
	}
	if err == nil && len(pairs) > 0 {
		err = u.eachOldImage(func(old imageChoice, _ string) error {
			if old.Name == u.journal.Tag {
				return nil
			}
			return tagImage(ctx, u.api, old.ID, old.Name) // a dependant's
		})
	}
	for i := 0; err == nil && i < len(pairs); i++ {
		err = u.standIn(ctx, pairs[i])
	}
	for i := len(pairs) - 1; err == nil && i >= 0; i-- {
		err = u.discard(ctx, pairs[i].next)
	}
	if err != nil {
		return err
	}
	// One that does not come up must not keep the others down.
	var failed failures
	for i, p := range pairs {
		failed.add(p.Name, u.restore(ctx, p, pairs[:i]))
	}
	_ = insist(ctx, u.releaseOldImages) // a tag too many is no reason to say that going back has failed
	return failed.orNil()
}

// standIn makes the old container anew if it is gone, as after a 'compose up' in the middle of the update, or if what it hangs on was.
func (u *updating) standIn(ctx context.Context, p *pair) error {
	successors, isOrphan := map[string]string{}, false
	for _, other := range u.journal.Replacements {
		if other.OldID != other.FirstID {
			successors[other.FirstID], isOrphan = other.OldID, isOrphan || p.old.ID != "" && slices.Contains(p.old.heldIDs(), other.FirstID)
		}
	}
	if p.ReplacedID != "" {
		if err := u.remove(ctx, p.ReplacedID, false); err != nil {
			return err
		}
	}
	if p.old.ID != "" && !isOrphan {
		return nil
	}
	name := p.parkedName() + "_anew"
	if err := u.remove(ctx, name, false); err != nil { // of an earlier attempt
		return err
	}
	image, source := p.Old, p.next
	if tagged, err := inspectImage(ctx, u.api, image.Name); err != nil {
		return err
	} else if tagged.ID != image.ID {
		image.Name = image.ID
	}
	if isOrphan {
		source = p.old
	}
	id, err := u.create(ctx, p.replacement, name, image, successors)
	var made replica
	if err == nil {
		made, err = mustInspect(ctx, u.api, id)
	}
	if err == nil {
		_, err = copyFiles(ctx, u.api, source, made, append([]string{secretsFolder}, p.KeepFiles...))
	}
	if err != nil {
		return err
	}
	p.ReplacedID, p.OldID, p.old = p.OldID, id, made
	_ = u.journal.save() // a full disk is no reason to stay down
	return u.remove(ctx, p.ReplacedID, false)
}

// discard gives a new container its grace, since it may be writing to a volume. Of those, only the ones go that nothing else uses.
func (u *updating) discard(ctx context.Context, next replica) error {
	if next.ID == "" {
		return nil
	}
	if next.isLive() {
		if _, _, err := u.apply(ctx, u.api, Stop, next); err != nil {
			return err
		}
	}
	return u.remove(ctx, next.ID, true)
}

func (u *updating) restore(ctx context.Context, p *pair, earlier []*pair) (err error) {
	if p.old.name() != p.Name {
		if err := u.rename(ctx, p.old.ID, p.Name); err != nil {
			return err
		}
	}
	if p.RestartPolicy.IsAlways() && !p.old.HostConfig.RestartPolicy.IsAlways() {
		if err := u.setRestartPolicy(ctx, p.old.ID, p.RestartPolicy); err != nil {
			return err
		}
	}
	if !p.WasLive {
		return nil
	}
	// A stop that was under way when the last process died may not have ended yet. And one that was never stopped has lost what it shares.
	isStranded := slices.ContainsFunc(earlier, func(parent *pair) bool {
		return p.old.tieTo(parent.old).sharesAny() && timeOf(parent.old.State.StartedAt).After(timeOf(p.old.State.StartedAt))
	})
	verb := Start
	switch isStopping := p.IsStopping && p.old.State.StartedAt == p.StartedAt; {
	case p.old.isLive() && (isStranded || isStopping):
		verb = Restart
	case p.old.isLive() && p.old.State.StartedAt == p.StartedAt:
		return nil
	}
	if p.old, _, err = u.apply(ctx, u.api, verb, p.old); err != nil || !p.WasWell {
		return err
	}
	if p.old, _, err = awaitHealth(ctx, u.api, p.old, readiness{settle: steadyTime, mustRun: true}); errors.Is(err, ErrUnhealthy) {
		return finalError{fmt.Errorf("the old container is back, but %w; the new version may have changed its data", err)}
	}
	return err
}
