package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnEditAppliesOnlyWhereItIsCertain(t *testing.T) {
	e := edit{file: "a.go", function: "f", old: "x()", new: "y()"}
	for source, want := range map[string]string{
		"func g() { x() }; func f() { x() }": "func g() { x() }; func f() { y() }",
		"func g() { x() }; func f() {}":      "",
		"func f() { x(); x() }":              "",
		"func g() { x() }":                   "",
	} {
		got, err := e.apply("package a; " + source)
		if got = strings.TrimPrefix(got, "package a; "); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gave %q, %v", source, got, err)
		}
	}
}

func TestAnUnknownRuntimeStopsTheBuild(t *testing.T) {
	std := t.TempDir()
	file := filepath.Join(std, edits[0].file)
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte("package runtime"), 0o600); err != nil {
		t.Fatal(err)
	}
	err := writeOverlay(std, "linux", t.TempDir())
	if err == nil || !strings.Contains(err.Error(), edits[0].function) || !strings.Contains(err.Error(), "GOTOOLCHAIN") {
		t.Errorf("got %v", err)
	}
}
