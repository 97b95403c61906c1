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

// reconcile fails on a difference between facts and the baseline, unless it may record it.
func reconcile(baseline string, facts []string, allowed permission) error {
	text, err := os.ReadFile(baseline) //nolint:gosec // The path is ours.
	if err != nil {
		return err
	}
	recorded := splitLines(text)
	facts = slices.Compact(slices.Sorted(slices.Values(facts)))
	gone, added := missing("- ", recorded, facts), missing("+ ", facts, recorded)
	switch {
	case gone != "" && (!allowed.additions || !allowed.breaks):
		return fmt.Errorf("%w%s%s", errBroken, gone, added)
	case added != "" && !allowed.additions:
		return fmt.Errorf("%w%s", errAdded, added)
	case gone == "" && added == "":
		return nil
	}
	return os.WriteFile(baseline, []byte(strings.Join(facts, "\n")+"\n"), 0o600)
}

func missing(mark string, lines, from []string) string {
	var report strings.Builder
	for _, line := range lines {
		if !slices.Contains(from, line) {
			report.WriteString("\n" + mark + line)
		}
	}
	return report.String()
}
