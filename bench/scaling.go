package main

import "errors"

// mostScaling is linear growth, with a margin for noise and for the caches.
const mostScaling = 15

// A scaling is how time and peak memory grow with ten times as much of something.
type scaling struct {
	Name   string  `json:"name"`
	About  string  `json:"about"`
	Time   float64 `json:"time"`
	Memory float64 `json:"memory"`

	from  int
	setUp func(n int) (contender, work)
	// seconds is the time of the work that n multiplies.
	seconds func(n int, s sample) float64
}

func oneCall(_ int, s sample) float64     { return 1 / s.Rate }
func oneCallEach(n int, s sample) float64 { return float64(n) / s.Rate }
func serverStart(_ int, s sample) float64 { return s.serverStartup.Seconds() }

func (s *scaling) run() error {
	at := func(n int) (seconds, mebibytes float64, err error) {
		c, w := s.setUp(n)
		found, err := c.sample(w, *duration*2)
		return s.seconds(n, found), found.peakMiB, err
	}
	var times, memories []float64
	for range min(*rounds, 3) {
		smallTime, smallMemory, smallErr := at(s.from)
		largeTime, largeMemory, largeErr := at(10 * s.from)
		if err := errors.Join(smallErr, largeErr); err != nil {
			return err
		}
		times, memories = append(times, largeTime/smallTime), append(memories, largeMemory/smallMemory)
	}
	s.Time, s.Memory = median(times), median(memories)
	return nil
}
