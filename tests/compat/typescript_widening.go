package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

var (
	typeScriptFunction = regexp.MustCompile(`^(\w+ [\w$]+: (?:[a-z]+ )*[\w$]+)([<(].*)$`)
	typeScriptProperty = regexp.MustCompile(`^(\w+ ([\w$]+): (?:readonly )?[\w$]+\??: )(.*)$`)
	typeScriptAlias    = regexp.MustCompile(`^(\w+ ([\w$]+): type [\w$]+)(.*)$`)
	typeScriptAny      = regexp.MustCompile(`\bany\b`)
)

func typeScriptChecker(folder string) checker {
	return checker{
		folder: folder, modules: regexp.MustCompile(`\.d\.m?ts$`), parse: parseTypeScript, control: [2]string{"any", "string"},
		// Only any and unknown accept all of this.
		preamble: "type _Anything = { anything: true } | symbol | null | undefined;",
		probe: func(number int, generics, narrow, wide string) string {
			if generics != "" {
				generics += ", "
			}
			// any would pass for every type, and so hide its own narrowing.
			return fmt.Sprintf("type _Probe%d<%s_Narrow extends (%s) = (%s)> = never;", number, generics, wide, typeScriptAny.ReplaceAllString(narrow, "_Anything"))
		},
		command: func(_ string, files []string) *exec.Cmd {
			flags := strings.Fields("--noEmit --pretty false --strict --module node16 --target es2022 --lib esnext,dom")
			return exec.Command(os.Getenv("TSC"), append(flags, files...)...) //nolint:gosec // It is the build's own.
		},
	}
}

func parseTypeScript(fact string) signature {
	if match := typeScriptAlias.FindStringSubmatch(fact); match != nil {
		if !isInputType(match[2]) {
			return signature{}
		}
		generics, definition, _ := cutOutside(match[3], " = ")
		return signature{match[1] + generics, []string{definition}, unbracket(generics)}
	}
	if match := typeScriptFunction.FindStringSubmatch(fact); match != nil {
		generics, rest, isCall := cutOutside(match[2], "(")
		parameters, result, _ := cutOutside(rest, ")")
		if !isCall {
			return signature{}
		}
		// As one tuple, parameters may also be renamed, made optional, or followed by optional ones.
		return signature{match[1] + generics + result, []string{"Parameters<(" + parameters + ") => void>"}, unbracket(generics)}
	}
	if match := typeScriptProperty.FindStringSubmatch(fact); match != nil && isInputType(match[2]) {
		return signature{rest: match[1], inputs: match[3:]}
	}
	return signature{}
}

func unbracket(generics string) string {
	return strings.TrimSuffix(strings.TrimPrefix(generics, "<"), ">")
}
