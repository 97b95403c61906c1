package main

import (
	"cmp"
	"debug/dwarf"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const probePrefix = "probe_"

// cSurface describes what the library exports, with the types and layouts that
// the compiler gives the header. An export that the header lacks is an error.
func cSurface(header, library string) (facts []string, err error) {
	exports, err := exportsOf(library)
	if err != nil {
		return nil, err
	}
	folder, err := os.MkdirTemp("", "alknet-compat")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()

	// Debug information leaves out mere declarations, so each function gets a pointer.
	var probes strings.Builder
	for _, name := range exports {
		fmt.Fprintf(&probes, "__typeof__(%s) *%s%[1]s;\n", name, probePrefix)
	}
	source, object := filepath.Join(folder, "probe.c"), filepath.Join(folder, "probe.so")
	if err := os.WriteFile(source, []byte(probes.String()), 0o600); err != nil {
		return nil, err
	}
	if _, err := linesOf(compiler(), "-shared", "-g", "-fno-eliminate-unused-debug-types", "-include", header, source, "-o", object); err != nil {
		return nil, err
	}
	macros, err := linesOf(compiler(), "-E", "-dM", header)
	if err != nil {
		return nil, err
	}
	if facts, err = debugFacts(object); err != nil {
		return nil, err
	}
	for _, macro := range macros {
		facts = append(facts, macroFacts(strings.TrimSpace(macro))...)
	}
	return facts, nil
}

func macroFacts(macro string) (facts []string) {
	var version int
	if _, err := fmt.Sscanf(macro, "#define ALKNET_ABI_VERSION %d", &version); err == nil {
		// With a line for each version so far, a rise is an addition and a fall is a break.
		for earlier := range version {
			facts = append(facts, fmt.Sprintf("#define ALKNET_ABI_VERSION at least %d", earlier+1))
		}
		return facts
	}
	switch {
	case strings.HasPrefix(macro, "#define ALKNET_VERSION "):
		return []string{"#define ALKNET_VERSION"}
	case strings.HasPrefix(macro, "#define ALKNET_"):
		return []string{macro}
	default:
		return nil
	}
}

func compiler() string { return cmp.Or(os.Getenv("CC"), "cc") }

func exportsOf(library string) (names []string, err error) {
	file, err := elf.Open(library)
	if err != nil {
		return nil, err
	}
	symbols, err := file.DynamicSymbols()
	for _, symbol := range symbols {
		if symbol.Section != elf.SHN_UNDEF && symbol.Section != elf.SHN_ABS {
			names = append(names, symbol.Name)
		}
	}
	return names, errors.Join(err, file.Close())
}

func debugFacts(object string) (facts []string, err error) {
	file, err := elf.Open(object)
	if err != nil {
		return nil, err
	}
	data, err := file.DWARF()
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	for entries := data.Reader(); ; {
		entry, err := entries.Next()
		if entry == nil {
			return facts, err
		}
		name, _ := entry.Val(dwarf.AttrName).(string)
		name, isProbe := strings.CutPrefix(name, probePrefix)
		offset, _ := entry.Val(dwarf.AttrType).(dwarf.Offset)
		if isOurs := entry.Tag == dwarf.TagTypedef && strings.HasPrefix(name, "alknet_"); !isOurs && !isProbe {
			continue
		}
		t, err := data.Type(offset)
		if err != nil {
			return nil, err
		}
		if pointer, ok := t.(*dwarf.PtrType); ok && isProbe {
			facts = append(facts, fmt.Sprintf("export %s: %v", name, pointer.Type))
		} else {
			facts = append(facts, cTypeFacts(name, t)...)
		}
	}
}

func cTypeFacts(name string, t dwarf.Type) (facts []string) {
	switch t := t.(type) {
	case *dwarf.EnumType:
		for _, value := range t.Val {
			facts = append(facts, fmt.Sprintf("enum %s: %s = %d", name, value.Name, value.Val))
		}
		return append(facts, fmt.Sprintf("enum %s: %d bytes", name, t.ByteSize))
	case *dwarf.StructType:
		for _, field := range t.Field {
			facts = append(facts, fmt.Sprintf("%s %s: at %3d, %s %v", t.Kind, name, field.ByteOffset, field.Name, field.Type))
		}
		if len(t.Field) > 0 && t.Field[0].Name == "size" {
			return facts // It states its own size, so it may grow at the end.
		}
		if name == "alknet_error" || name == "alknet_event" {
			return facts // Only the library allocates these, so they may grow too.
		}
		return append(facts, fmt.Sprintf("%s %s: %d bytes", t.Kind, name, t.ByteSize))
	default:
		return []string{fmt.Sprintf("typedef %s: %v", name, t)}
	}
}
