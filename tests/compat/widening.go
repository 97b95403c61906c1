package main

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A fact that has gone is no break if another took its place that differs only
// in accepting more. Each language's type checker is the judge of that.

// A signature is a fact taken apart.
type signature struct {
	// rest is all but the inputs, and may not change.
	rest string
	// inputs are the types of what a user passes in.
	inputs []string
	// generics are the type parameters that inputs may name.
	generics string
}

// A checker proves widenings in one language.
type checker struct {
	folder   string         // of the package
	modules  *regexp.Regexp // matches its files
	parse    func(fact string) signature
	preamble string
	// probe returns one line, which is an error unless wide accepts all that narrow does.
	probe func(number int, generics, narrow, wide string) string
	// control is two types of which the second is no widening of the first.
	control [2]string
	command func(folder string, files []string) *exec.Cmd
}

// errorLine matches mypy's "file:line: error" and tsc's "file(line,column): error".
var errorLine = regexp.MustCompile(`(?m)^(\S+?)[:(](\d+)(?:,\d+\))?: error`)

// widened returns those of the facts that have gone which an added one widens.
func (c checker) widened(gone, added []string) ([]string, error) {
	type candidate struct {
		fact   string
		probes []int
	}
	var candidates []candidate
	probes := []string{c.probe(0, "", c.control[0], c.control[1])}
	for _, fact := range gone {
		before := c.parse(fact)
		for _, other := range added {
			after := c.parse(other)
			if len(before.inputs) == 0 || after.rest != before.rest || len(after.inputs) != len(before.inputs) {
				continue
			}
			found := candidate{fact: fact}
			for i, narrow := range before.inputs {
				if narrow != after.inputs[i] {
					found.probes = append(found.probes, len(probes))
					probes = append(probes, c.probe(len(probes), before.generics, narrow, after.inputs[i]))
				}
			}
			candidates = append(candidates, found)
		}
	}
	if len(candidates) == 0 {
		return nil, nil
	}
	holds, err := c.prove(probes)
	if err != nil {
		return nil, err
	}
	var accepted []string
	for _, found := range candidates {
		if !slices.ContainsFunc(found.probes, func(probe int) bool { return !holds[probe] }) {
			accepted = append(accepted, found.fact)
		}
	}
	return accepted, nil
}

// prove adds the probes to every module of a copy of the package, since a type's
// names mean something only in some. A probe holds if any module accepts it, and
// refuses the first, which shows that the checker got that far.
func (c checker) prove(probes []string) (holds []bool, err error) {
	// Beside the build, tsc finds the types of Node.
	if err := os.MkdirAll("build", 0o750); err != nil {
		return nil, err
	}
	folder, err := os.MkdirTemp("build", "_widening")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(folder) }() // What is left goes with the build.
	starts, err := c.copyWith(folder, strings.Join(probes, "\n"))
	if err != nil {
		return nil, err
	}

	output, failure := c.command(folder, slices.Sorted(maps.Keys(starts))).CombinedOutput()
	refused := map[string]bool{}
	for _, match := range errorLine.FindAllStringSubmatch(string(output), -1) {
		refused[filepath.Clean(match[1])+":"+match[2]] = true
	}
	for file, start := range starts {
		refuses := func(probe int) bool { return refused[file+":"+strconv.Itoa(start+probe)] }
		if !refuses(0) {
			continue
		}
		if holds == nil {
			holds = make([]bool, len(probes))
		}
		for probe := range probes {
			holds[probe] = holds[probe] || !refuses(probe)
		}
	}
	if holds == nil {
		return nil, fmt.Errorf("the type checker did not judge the changed inputs (%v):\n%s", failure, output) //nolint:errorlint // It may be nil.
	}
	return holds, nil
}

// copyWith returns the line at which the text begins in each module.
func (c checker) copyWith(folder, text string) (starts map[string]int, err error) {
	starts = map[string]int{}
	source := os.DirFS(c.folder)
	return starts, fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		path := filepath.Join(folder, name)
		switch {
		case err != nil:
			return err
		case entry.IsDir():
			return os.MkdirAll(path, 0o750)
		case !c.modules.MatchString(name):
			return nil
		}
		module, err := fs.ReadFile(source, name)
		if err != nil {
			return err
		}
		head := string(module) + "\n" + c.preamble + "\n"
		starts[path] = strings.Count(head, "\n") + 1
		return os.WriteFile(path, []byte(head+text+"\n"), 0o600)
	})
}

// isInputType recognises the types that users only ever pass in. The members of
// any other may be read, so a wider one would break its readers.
func isInputType(name string) bool {
	return strings.HasSuffix(name, "Options") || slices.Contains([]string{
		"Authority", "BatchCall", "F", "G", "Handler", "IdentityEntry", "IdentityProvider",
		"IncomingInterceptor", "Interceptor", "Items", "OutgoingInterceptor", "Service",
	}, name)
}

// cutOutside is [strings.Cut] at the first separator that is in no brackets or quotes.
func cutOutside(text, separator string) (before, after string, found bool) {
	depth, quote := 0, byte(0)
	for i := range len(text) {
		switch c := text[i]; {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case depth == 0 && strings.HasPrefix(text[i:], separator):
			return text[:i], text[i+len(separator):], true
		case c == '"', c == '\'':
			quote = c
		case strings.IndexByte("([{<", c) >= 0:
			depth++
		case strings.IndexByte(")]}", c) >= 0, c == '>' && !strings.HasSuffix(text[:i], "="):
			depth--
		}
	}
	return text, "", false
}
