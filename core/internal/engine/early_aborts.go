package engine

// earlyAborts lets an abort find a request that it overtook. A plain peer sends
// the two on different streams, which have no order between them. So an abort
// of an unknown ID is kept while an earlier stream has yet to be heard from.
// The connection's mutex guards it.
type earlyAborts struct {
	accepted int            // streams so far
	unheard  int            // of those, how many have had no frame
	before   map[string]int // by ID, the streams that were accepted before the abort
}

// expect notes a new stream and returns its ordinal.
func (e *earlyAborts) expect() int {
	e.unheard++
	e.accepted++
	return e.accepted
}

func (e *earlyAborts) add(id string) {
	const most, longestID = 1024, 128
	if e.unheard == 0 || len(id) > longestID {
		return
	}
	if e.before == nil || len(e.before) == most {
		e.before = make(map[string]int)
	}
	e.before[id] = e.accepted
}

// heard notes a frame on s. If that is its first, and requests id, it reports
// whether the request has been aborted already.
func (e *earlyAborts) heard(s *stream, id string) bool {
	if s.ordinal == 0 {
		return false
	}
	aborted := s.ordinal <= e.before[id]
	s.ordinal = 0
	if e.unheard--; e.unheard == 0 {
		e.before = nil
	}
	return aborted
}
