package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

var (
	pythonFunction  = regexp.MustCompile(`^(\S+: (?:\w+ )*def\()(.*)$`)
	pythonKeyword   = regexp.MustCompile(`^(\S+: )(keyword .*)$`)
	pythonAttribute = regexp.MustCompile(`^(\S*?(\w+)\)?\.\w+: attribute )(.*)$`)
	pythonBound     = regexp.MustCompile(`^(\S*?(\w+)\)?: value = TypeVar\('\w+', bound=)(.*)\)$`)
	pythonAlias     = regexp.MustCompile(`^(\S*?(\w+)\)?: (?:value|TypeAlias) = )(.*)$`)
	pythonAny       = regexp.MustCompile(`\bAny\b`)
)

func pythonChecker(folder string) checker {
	return checker{
		folder: folder, modules: regexp.MustCompile(`\.pyi?$`), parse: parsePython, control: [2]string{"Any", "str"},
		// A module may no longer import a name that the old type used.
		preamble: "from typing import *\nfrom collections.abc import *\nclass _Anything: ...",
		probe: func(number int, _, narrow, wide string) string {
			// Any would pass for every type, and so hide its own narrowing.
			return fmt.Sprintf("def _probe%d(value: %s) -> %s: return value", number, pythonAny.ReplaceAllString(narrow, "_Anything"), wide)
		},
		command: func(folder string, _ []string) *exec.Cmd {
			return exec.Command(os.Getenv("PYTHON"), "-m", "mypy", "--config-file=", "--cache-dir=build/compat/mypy", folder) //nolint:gosec // It is the build's own.
		},
	}
}

func parsePython(fact string) (s signature) {
	if match := pythonFunction.FindStringSubmatch(fact); match != nil {
		parameters, result, _ := cutOutside(match[2], ")")
		s.rest = match[1] + result
		for parameters != "" {
			var parameter string
			parameter, parameters, _ = cutOutside(parameters, ", ")
			s.addPythonParameter(parameter)
		}
		return s
	}
	if match := pythonKeyword.FindStringSubmatch(fact); match != nil {
		s.rest = match[1]
		s.addPythonParameter(match[2])
		return s
	}
	for _, form := range []*regexp.Regexp{pythonAttribute, pythonBound, pythonAlias} {
		if match := form.FindStringSubmatch(fact); match != nil && isInputType(match[2]) {
			return signature{rest: match[1], inputs: match[3:]}
		}
	}
	return s
}

func (s *signature) addPythonParameter(parameter string) {
	parameter, positional := strings.CutSuffix(parameter, " /")
	parameter, fallback, _ := cutOutside(parameter, " = ")
	name, annotation, annotated := strings.Cut(parameter, ": ")
	if !annotated {
		annotation = "Any"
	}
	s.rest += fmt.Sprintf(" (%s = %s, %t)", name, fallback, positional)
	s.inputs = append(s.inputs, annotation)
}
