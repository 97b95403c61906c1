package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(text), 0o600))
}

func TestRecordingRefusesABreakUnlessForced(t *testing.T) {
	for _, c := range []struct {
		facts   string
		allowed permission
		want    error
		left    string
	}{
		{"b a c", permission{}, errAdded, "a\nb\n"},
		{"b a c", permission{additions: true}, nil, "a\nb\nc\n"},
		{"a c", permission{additions: true}, errBroken, "a\nb\n"},
		{"a c", permission{breaks: true}, errBroken, "a\nb\n"},
		{"a c", permission{additions: true, breaks: true}, nil, "a\nc\n"},
	} {
		baseline := filepath.Join(t.TempDir(), "baseline")
		write(t, baseline, "a\nb\n")
		err := reconcile(baseline, strings.Fields(c.facts), nil, c.allowed)
		if left, _ := os.ReadFile(baseline); !errors.Is(err, c.want) || string(left) != c.left {
			t.Errorf("%+v gave %v and left %q", c, err, left)
		}
	}
}

type edit struct {
	from, to string
	want     error
}

// judge records the surface of source, and compares each edit of it with that.
func judge(t *testing.T, file, source string, describe func() ([]string, error), edits ...edit) {
	t.Helper()
	t.Chdir(t.TempDir())
	compare := func(source string, allowed permission) error {
		write(t, file, source)
		facts, err := describe()
		check(t, err)
		return reconcile("baseline", facts, nil, allowed)
	}
	write(t, "baseline", "")
	check(t, compare(source, permission{additions: true}))
	for _, e := range edits {
		if err := compare(strings.Replace(source, e.from, e.to, 1), permission{}); !errors.Is(err, e.want) {
			t.Errorf("%q to %q gave %v; want %v", e.from, e.to, err, e.want)
		}
	}
}

func TestC(t *testing.T) {
	const source = `typedef enum { A = 1 } alknet_kind;
		typedef struct { int a; long b; } alknet_pair;
		typedef struct { long size; } alknet_options;
		typedef struct { long kind; } alknet_event;
		#define ALKNET_VERSION "1.0"
		#define ALKNET_ABI_VERSION 2
		void alknet_run(int n) {}`
	judge(t, "api.c", source, func() ([]string, error) {
		_, err := linesOf(compiler(), "-shared", "api.c", "-o", "api.so")
		check(t, err)
		return cSurface("api.c", "api.so")
	},
		edit{"int n", "int renamed", nil},
		edit{"int n", "long n", errBroken},
		edit{"void", "static void", errBroken},
		edit{"A = 1", "A = 2", errBroken},
		edit{"int a; long b;", "long b; int a;", errBroken},
		edit{"long b;", "long b, c;", errBroken},
		edit{"long size;", "long size, more;", errAdded},
		edit{"long kind;", "long kind, more;", errAdded},
		edit{"long kind;", "long more, kind;", errBroken},
		edit{"1.0", "1.1", nil},
		edit{"VERSION 2", "VERSION 3", errAdded},
		edit{"VERSION 2", "VERSION 1", errBroken},
	)
}

func TestOptions(t *testing.T) {
	const source = "package abi\ntype config struct {\nDepth int `json:\"depth\"`\n}"
	judge(t, "abi.go", source, func() ([]string, error) { return optionsSurface(".", map[string]string{"config": "open"}) },
		edit{"Depth", "Renamed", nil},
		edit{"depth", "height", errBroken},
		edit{"\n}", "\nMore int `json:\"more\"`\n}", errAdded},
	)
}

func TestCommand(t *testing.T) {
	const source = `#!/bin/sh
		case $2 in "") echo call;; call) echo --meta;; esac
		echo :4`
	judge(t, "program", source, func() ([]string, error) {
		check(t, os.Chmod("program", 0o700))
		return commandSurface("./program")
	},
		edit{":4", ":0", nil},
		edit{"echo call", "echo invoke", errBroken},
		edit{"--meta", "--metadata", errBroken},
		edit{"--meta", "--meta; echo --token", errAdded},
	)
}

func TestGo(t *testing.T) {
	const source = `package inner
		const Version = "1.0"
		type Kind int; type Public = Kind; const One Kind = 1
		type T struct{ Field int }
		func (T) Method(n int) {}
		type I interface{ A() }`
	judge(t, "internal/inner/inner.go", source, func() ([]string, error) {
		write(t, "go.mod", "module api\ngo 1.26\n")
		write(t, "api.go", `package api; import "api/internal/inner"; type (T = inner.T; I = inner.I; K = inner.Public); const (Version = inner.Version; One = inner.One)`)
		return goSurface(".")
	},
		edit{"n int", "renamed int", nil},
		edit{"1.0", "1.1", nil},
		edit{"Kind int; type Public = Kind; const One Kind = 1", "Sort int; type Public = Sort; const One Sort = 1", nil},
		edit{"n int", "n string", errBroken},
		edit{"Field", "field", errBroken},
		edit{"(T)", "(*T)", errBroken},
		edit{"A()", "A(); B()", errBroken},
		edit{"Field", "Field, More", errAdded},
	)
}

func TestPython(t *testing.T) {
	script, err := filepath.Abs("python_surface.py")
	check(t, err)
	const source = "__all__ = ['Node', 'Peer']\nclass _Options:\n depth: int\n" +
		"class _Base:\n def call(self, options: _Options, *, timeout=1): pass\nclass Node(_Base): pass\n" +
		"class Peer(Node):\n def __init__(self, handle): pass\n"
	judge(t, "api/__init__.py", source, func() ([]string, error) { return linesOf(os.Getenv("PYTHON"), script, ".", "api") },
		edit{"pass", "return", nil},
		edit{"handle", "runtime, handle", nil},
		edit{"Node(_Base): pass", "Node(_Base):\n def __del__(self): pass", nil},
		edit{"class Node(_Base)", "class _Middle(_Base): pass\nclass Node(_Middle)", nil},
		edit{"Peer(Node)", "Peer(_Base)", errBroken},
		edit{"depth", "height", errBroken},
		edit{"def call", "async def call", errBroken},
		edit{"timeout=1", "timeout=2", errBroken},
		edit{"timeout=1", "timeout=1, token", errBroken},
		edit{"timeout=1", "timeout=1, token=None", errAdded},
	)
}

func TestTypeScript(t *testing.T) {
	script, err := filepath.Abs("typescript_surface.mjs")
	check(t, err)
	const source = "declare class Base {\n    /** Calls. */\n    call(name: string): void;\n}\nexport declare class Node extends Base {\n}\n"
	judge(t, "node.d.ts", source, func() ([]string, error) {
		write(t, "index.d.ts", `export { Node } from "./node.js";`)
		return linesOf("node", script, ".", "index.d.ts")
	},
		edit{"Calls.", "Reworded.", nil},
		edit{"string", "number", errBroken},
		edit{" extends Base", "", errBroken},
		edit{"void;", "void;\n    close(): void;", errAdded},
	)
}

func TestTypeScriptBaseExpression(t *testing.T) {
	script, err := filepath.Abs("typescript_surface.mjs")
	check(t, err)
	const source = "type Made = new (message?: string) => Error;\ndeclare const Late_base: Made;\nexport declare class Late extends Late_base {\n}\n"
	judge(t, "index.d.ts", source, func() ([]string, error) { return linesOf("node", script, ".", "index.d.ts") },
		edit{"Made = new (message?: string) => Error;\ndeclare const Late_base: Made", "Other = new (message?: string) => Error;\ndeclare const Late_base: Other", nil},
		edit{"string", "number", errBroken},
	)
}
