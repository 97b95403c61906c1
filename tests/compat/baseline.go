package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

var (
	errBroken = errors.New("removed or changed, which breaks users; if that is meant, run `make record-compat FORCE=1`")
	errAdded  = errors.New("added; run `make record-compat`")
)

// A permission says which differences may be recorded.
type permission struct{ additions, breaks bool }

// A wideningJudge returns those of the facts that have gone which an added one only widens.
type wideningJudge func(gone, added []string) ([]string, error)

// reconcile fails on a difference between facts and the baseline, unless it may
// record it. A widened input counts as an addition. judge may be nil.
func reconcile(baseline string, facts []string, judge wideningJudge, allowed permission) error {
	text, err := os.ReadFile(baseline) //nolint:gosec // The path is ours.
	if err != nil {
		return err
	}
	recorded := splitLines(text)
	facts = slices.Compact(slices.Sorted(slices.Values(facts)))
	gone, added := missing(recorded, facts), missing(facts, recorded)
	if judge != nil {
		widened, err := judge(gone, added)
		if err != nil {
			return err
		}
		gone = missing(gone, widened)
	}
	switch {
	case len(gone) > 0 && (!allowed.additions || !allowed.breaks):
		return fmt.Errorf("%w%s%s", errBroken, list("- ", gone), list("+ ", added))
	case len(added) > 0 && !allowed.additions:
		return fmt.Errorf("%w%s", errAdded, list("+ ", added))
	case len(gone) == 0 && len(added) == 0:
		return nil
	}
	return os.WriteFile(baseline, []byte(strings.Join(facts, "\n")+"\n"), 0o600)
}

func missing(lines, from []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(from, line) })
}

func list(mark string, lines []string) string {
	var report strings.Builder
	for _, line := range lines {
		report.WriteString("\n" + mark + line)
	}
	return report.String()
}
