package trust

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
)

const redacted = "[secret]"

// A Secret is text that cannot be printed, logged or serialised by accident.
type Secret struct {
	// Reflection cannot see into a closure.
	reveal func() string
}

// NewSecret wraps text.
func NewSecret(text string) Secret { return Secret{func() string { return text }} }

// Reveal returns the text, or "" for the zero value.
func (s Secret) Reveal() string {
	if s.reveal == nil {
		return ""
	}
	return s.reveal()
}

// Format writes a placeholder for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue returns a placeholder.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText fails.
func (Secret) MarshalText() ([]byte, error) { return nil, errors.New("a secret cannot be serialised") }
