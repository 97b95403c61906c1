package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A change is to a declaration that has "NAME" in place of its name, and "TYPE" of what changes.
type change struct {
	declaration, before, after string
	widens                     bool
}

// judgeChanges makes all the changes at once, since a type checker is slow to start.
func judgeChanges(t *testing.T, file string, head func(names []string) string, describe func() ([]string, error), c checker, changes []change) {
	t.Helper()
	t.Chdir(t.TempDir())
	var names []string
	for i := range changes {
		names = append(names, "Case"+string(rune('A'+i)))
	}
	surface := func(pick func(change) string) []string {
		var source strings.Builder
		for i, each := range changes {
			source.WriteString(strings.NewReplacer("NAME", names[i], "TYPE", pick(each)).Replace(each.declaration) + "\n")
		}
		write(t, file, head(names)+source.String())
		facts, err := describe()
		check(t, err)
		return facts
	}
	before, after := surface(func(each change) string { return each.before }), surface(func(each change) string { return each.after })
	gone := missing(before, after)
	widened, err := c.widened(gone, missing(after, before))
	check(t, err)
	for i, each := range changes {
		mentions := func(fact string) bool { return strings.Contains(fact, names[i]) }
		if !slices.ContainsFunc(gone, mentions) || slices.ContainsFunc(missing(gone, widened), mentions) == each.widens {
			t.Errorf("%+v was misjudged, or changed no fact", each)
		}
	}
}

func TestPythonWidening(t *testing.T) {
	script, err := filepath.Abs("python_surface.py")
	check(t, err)
	const (
		parameter = "def NAME(first: dict[str, int], value: TYPE, **options: int) -> None: ..."
		keyword   = "def NAME(*, value: TYPE) -> None: ..."
		option    = "class NAMEOptions(TypedDict):\n value: TYPE\ndef NAME(options: NAMEOptions) -> None: ..."
	)
	head := func(names []string) string {
		return "from typing import Any, Callable, Sequence, TypedDict\n__all__ = ['" + strings.Join(names, "', '") + "']\n"
	}
	describe := func() ([]string, error) { return linesOf(os.Getenv("PYTHON"), script, ".", "api") }
	judgeChanges(t, "api/__init__.py", head, describe, pythonChecker("api"), []change{
		{parameter, "str", "str | bytes", true},
		{parameter, "list[str]", "Sequence[str]", true},
		{parameter, "str", "Any", true},
		{parameter, "Callable[[Any], int]", "Callable[[Any], int | None]", true},
		{keyword, "int = 1", "float = 1", true},
		{option, "str", "str | None", true},
		{parameter, "str | bytes", "str", false},
		{parameter, "Any", "str", false},
		{parameter, "str", "Unknown", false},
		{parameter, "Callable[[int], None]", "Callable[[int | None], None]", false},
		{keyword, "int = 1", "float = 2", false},
		{option, "str | None", "str", false},
		{"def NAME(TYPE) -> None: ...", "old: int", "new: float", false},
		{"def NAME(value: int) -> TYPE: ...", "str", "str | None", false},
		{"class NAME:\n value: TYPE", "str", "str | None", false},
	})
}

func TestTypeScriptWidening(t *testing.T) {
	script, err := filepath.Abs("typescript_surface.mjs")
	check(t, err)
	const (
		method = "export declare class NAME {\n    call<Out = any>(first: Record<string, Out>, TYPE): Promise<Out>;\n}"
		option = "export interface NAMEOptions {\n    TYPE;\n}"
	)
	describe := func() ([]string, error) { return linesOf("node", script, "api", "index.d.ts") }
	judgeChanges(t, "api/index.d.ts", func([]string) string { return "" }, describe, typeScriptChecker("api"), []change{
		{method, "value: string", "value: string | URL", true},
		{method, "value: string[]", "renamed: readonly string[]", true},
		{method, "value: string", "value?: string, { signal }?: { signal?: AbortSignal }", true},
		{method, "value: () => void", "value: (more: number) => void", true},
		{"export declare function NAME(value: TYPE): void;", "number", "unknown", true},
		{option, "value?: string", "value?: string | null", true},
		{method, "value: string | URL", "value: string", false},
		{method, "value: any", "value: object", false},
		{method, "value: string", "value: Unknown", false},
		{method, "value?: string", "value: string", false},
		{method, "value: string, more?: number", "value: string", false},
		{method, "value: (item: string) => void", "value: (item: string | null) => void", false},
		{option, "value?: string", "value: string | null", false},
		{"export declare function NAME(value: string): TYPE;", "string", "string | null", false},
		{"export interface NAME {\n    value: TYPE;\n}", "string", "string | null", false},
		{"export type NAME = TYPE;", `"open"`, `"open" | "closed"`, false},
	})
}

func TestWideningIsRecordedWithoutForce(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "api/index.d.ts", "export {};\n")
	write(t, "baseline", "index Items: type Items = string[]\n")
	wider, widened := []string{"index Items: type Items = Iterable<string>"}, typeScriptChecker("api").widened
	if err := reconcile("baseline", wider, widened, permission{}); !errors.Is(err, errAdded) {
		t.Errorf("got %v, want %v", err, errAdded)
	}
	check(t, reconcile("baseline", wider, widened, permission{additions: true}))
	if err := reconcile("baseline", []string{"index Items: type Items = string[]"}, widened, permission{additions: true}); !errors.Is(err, errBroken) {
		t.Errorf("going back gave %v, want %v", err, errBroken)
	}
}

func TestGoInterfaceMayChangeItsUnexportedMethods(t *testing.T) {
	gone := []string{"I: interface{A(); unexported; unexported}"}
	for added, same := range map[string]bool{
		"I: interface{A(); unexported}": true,
		"I: interface{unexported}":      false,
		"I: interface{A()}":             false,
	} {
		if accepted, err := sameButForUnexported(gone, []string{added}); err != nil || (len(accepted) == 1) != same {
			t.Errorf("%s gave %q, %v", added, accepted, err)
		}
	}
}
