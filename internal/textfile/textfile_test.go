package textfile_test

import (
	"testing"

	"github.com/alknet-go/alknet/internal/textfile"
)

func TestDecode(t *testing.T) {
	for _, saved := range []string{
		"1😀", "\xef\xbb\xbf1😀", "\xff\xfe1\x00\x3d\xd8\x00\xde", "\xfe\xff\x001\xd8\x3d\xde\x00", "1\x00\x3d\xd8\x00\xde", "\x001\xd8\x3d\xde\x00",
	} {
		if got, err := textfile.Decode([]byte(saved)); err != nil || string(got) != "1😀" {
			t.Errorf("%q gave %q, %v", saved, got, err)
		}
	}
	for _, damaged := range []string{"\xff\xfe1", "\xff\xfe\x3d\xd8", "\xff\xfe\x00\x001\x00\x00\x00"} {
		if got, err := textfile.Decode([]byte(damaged)); err == nil {
			t.Errorf("%q gave %q", damaged, got)
		}
	}
}
