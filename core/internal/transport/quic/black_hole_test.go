package quic

import (
	"slices"
	"testing"
	"time"
)

func TestBlackHoleDetector(t *testing.T) {
	const full = 1452
	for name, c := range map[string]struct {
		sent, lost   uint64 // full packets in each interval
		acknowledged bool
		wantResets   []int
		wantQuiet    bool
	}{
		"a healthy transfer":            {sent: 1000, acknowledged: true},
		"a little loss":                 {sent: 1000, lost: 30, acknowledged: true},
		"only keep-alives":              {acknowledged: true, wantQuiet: true},
		"nothing at all":                {wantQuiet: true},
		"nothing is acknowledged":       {sent: 2, wantResets: []int{3, 9, 21}},
		"only small packets get across": {sent: 9, lost: 1, acknowledged: true, wantResets: []int{3, 9, 21}},
	} {
		d := blackHoleDetector{patience: firstPatience}
		var resets []int
		for interval := 1; interval <= 30; interval++ {
			stats := d.last
			stats.PacketsSent += c.sent + 1
			stats.BytesSent += c.sent*full + 40
			stats.BytesLost += c.lost * full
			if c.acknowledged {
				stats.LatestRTT += time.Microsecond
			}
			if d.observe(stats) {
				resets = append(resets, interval)
			}
		}
		if !slices.Equal(resets, c.wantResets) || d.quiet >= maxQuiet != c.wantQuiet {
			t.Errorf("%s: resets at %v, and %d quiet intervals", name, resets, d.quiet)
		}
	}
}
