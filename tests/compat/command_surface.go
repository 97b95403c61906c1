package main

import "strings"

// commandSurface describes a cobra program's commands and their flags, as it
// offers them to a shell's completion.
func commandSurface(program string) (facts []string, err error) {
	commands, err := completions(program, "")
	if err != nil {
		return nil, err
	}
	// The empty command stands for the program's own flags.
	for _, command := range append(commands, "") {
		flags, err := completions(program, strings.Fields(command+" -")...)
		if err != nil {
			return nil, err
		}
		name := strings.TrimSpace("alknet " + command)
		facts = append(facts, name)
		for _, flag := range flags {
			facts = append(facts, name+" "+flag)
		}
	}
	return facts, nil
}

func completions(program string, typed ...string) ([]string, error) {
	lines, err := linesOf(program, append([]string{"__completeNoDesc"}, typed...)...)
	if err != nil || len(lines) == 0 {
		return nil, err
	}
	return lines[:len(lines)-1], nil // The last is a directive to the shell.
}
