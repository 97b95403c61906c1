package registry

import (
	"fmt"
	"strings"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/trust"
)

// CheckCreatedBy returns an error if e, a session's operation, could do
// something that creator could not.
func (e *Entry[H]) CheckCreatedBy(creator *Entry[H]) error {
	if err := e.exceeds(creator); err != nil {
		return fault.New(fault.Forbidden, "operation %s: its creator %s lacks the %w", fault.Quote(e.Name), fault.Quote(creator.Name), err)
	}
	return nil
}

func (e *Entry[H]) exceeds(creator *Entry[H]) error {
	for _, pattern := range e.Reach {
		if !Matches(creator.Reach, pattern) {
			return fmt.Errorf("reach %q", pattern)
		}
	}
	switch own := e.Composer; {
	case own == nil:
		return nil
	// Handlers decide by their caller's ID too, so a label is authority.
	case creator.Composer == nil || !strings.HasPrefix(own.ID+"/", creator.Composer.ID+"/"):
		return fmt.Errorf(`label %q; a label is the creator's own, or that with "/" and more`, own.ID)
	default:
		return trust.Covers(creator.Composer, own)
	}
}
