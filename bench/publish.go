package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
)

const (
	page  = "docs/performance.md"
	chart = "docs/performance.svg"
)

// publishFigures replaces the rows of the page's tables, and draws its chart.
func publishFigures(reportFile string) error {
	text, reportErr := os.ReadFile(reportFile) //nolint:gosec // The user names the folder.
	old, pageErr := os.ReadFile(page)
	var r report
	if err := errors.Join(reportErr, pageErr, json.Unmarshal(text, &r)); err != nil {
		return err
	}
	rows := map[string]string{}
	for _, o := range r.Outcomes {
		rows[o.Name] = o.row()
	}
	for _, f := range r.Memory {
		rows[f.Name] = f.row()
	}
	for _, s := range r.Scaling {
		rows[s.Name] = s.row()
	}

	lines := strings.Split(string(old), "\n")
	for i, line := range lines {
		rest, isRow := strings.CutPrefix(line, "| `")
		if name, _, _ := strings.Cut(rest, "`"); isRow {
			if lines[i] = rows[name]; lines[i] == "" {
				return fmt.Errorf("%s has no %s: publish a whole run", reportFile, name)
			}
		}
	}
	return errors.Join(
		os.WriteFile(page, []byte(strings.Join(lines, "\n")), 0o600), //nolint:gosec // The name is a constant.
		os.WriteFile(chart, []byte(draw(r.Outcomes)), 0o600),
	)
}

func row(name string, cells ...string) string {
	return "| `" + name + "` | " + strings.Join(cells, " | ") + " |"
}

func (o outcome) row() string {
	pair := func(ours, peer float64) string {
		if ours == 0 {
			return "-"
		}
		return figure(ours) + " / " + figure(peer)
	}
	target, ours, peer := "-", o.OurMedian, o.PeerMedian
	if o.Target > 0 {
		target = figure(o.Target)
	}
	ratio := fmt.Sprintf("**%s** (%s to %s)", figure(median(o.Ratios)), figure(slices.Min(o.Ratios)), figure(slices.Max(o.Ratios)))
	rate := pair(ours.Rate, peer.Rate)
	if ours.Beside > 0 || peer.Beside > 0 {
		rate += ", beside " + figure(ours.Beside) + " / " + figure(peer.Beside)
	}
	return row(o.Name, o.About, o.Peer, ratio, target,
		rate, pair(ours.P50, peer.P50), pair(ours.P99, peer.P99), pair(ours.CPU, peer.CPU))
}

func (f footprint) row() string {
	return row(f.Name, f.About, fmt.Sprintf("%.1f", f.Found.Server), fmt.Sprintf("%.1f", f.Found.Client), figure(f.Limit))
}

func (s scaling) row() string {
	return row(s.Name, s.About, fmt.Sprintf("%.1f", s.Time), fmt.Sprintf("%.1f", s.Memory))
}

// figure rounds to three digits, which is more than the noise allows.
func figure(value float64) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64)
	if rounded >= 10_000 {
		return figure(rounded/1000) + "k"
	}
	if rounded < 1 {
		rounded = math.Round(rounded*100) / 100
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
