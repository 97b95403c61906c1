package clientgen

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/core"
)

//go:embed prelude/client.ts.txt
var typeScriptPrelude string

//go:embed prelude/arrays.ts.txt
var typeScriptArrays string

// typeScriptReaders leaves an object open, for the readers of the definitions.
//
//go:embed prelude/readers.ts.txt
var typeScriptReaders string

var (
	// typeScriptNames are the types that the module declares or uses.
	typeScriptNames = strings.Fields(`AbortSignal Array ArrayBuffer ArrayBufferView ArrayLike AsyncDisposable AsyncIterable AsyncIterableIterator CallOptions Client
		DeclaredError Error ErrorDetails Items Iterable IteratorResult Map Object Options Promise RangeError Record ReturnType Subscription Symbol Target
		Tensor TypedArray BigInt64Array BigUint64Array Float32Array Float64Array Int8Array Int16Array Int32Array Uint8Array Uint16Array Uint32Array`)
	// JavaScript itself calls these members of an object.
	typeScriptMembers = strings.Fields("constructor then toString valueOf")
)

// TypeScript returns a module for Node and for browsers.
func TypeScript(operations []core.OperationDescription) (string, error) {
	a, err := newAPI(operations)
	if err != nil {
		return "", err
	}
	newScope(typeScriptNames).nameDefinitions(a.definitions)
	w := typeScriptWriter{readers: newTypeScriptReaders(a.definitions)}
	w.line("%s", strings.TrimSpace(typeScriptPrelude))
	if a.has((*dataType).isArray) {
		w.line("\n%s", strings.TrimSpace(typeScriptArrays))
	}
	for _, d := range a.definitions {
		w.definition(d)
	}
	if a.receives(w.readers.typeSearch) {
		w.line("\n%s", strings.TrimSpace(typeScriptReaders))
		w.readers.write(&w.writer, a.definitions)
		w.line("};")
	}
	w.errors(a.errors)
	w.client(a)
	return w.String(), nil
}

type typeScriptWriter struct {
	writer
	readers readers
}

func newTypeScriptReaders(definitions []*definition) readers {
	return readers{
		typeSearch: newTypeSearch(definitions, (*dataType).isBinary),
		prefix:     "_.",
		function:   "  read_%s: (value: any): any => %s(value),",
		classes: map[kind]string{
			stringKind: `"string"`, bytesKind: `"string"`, listKind: `"list"`, tupleKind: `"list"`, mapKind: `"dict"`, namedKind: `"dict"`, arrayKind: `"dict"`,
		},
		key:     func(key string) string { return "[" + typeScriptString(key) + "]" }, // A bare __proto__ would be no key.
		literal: typeScriptLiteral,
	}
}

func typeScriptLiteral(value any) string {
	if text, isText := value.(string); isText {
		return typeScriptString(text)
	}
	return fmt.Sprint(value)
}

func typeScriptString(text string) string { return `"` + escape(text, `"\`, javaScriptEscape) + `"` }

func typeScriptKey(key string) string {
	if isIdentifier(key) {
		return key
	}
	return typeScriptString(key)
}

// A peer's text can neither end a comment nor put a directive such as @ts-ignore in it.
var commentEscaper = strings.NewReplacer("*/", `*\/`, "@", `\@`)

func commentLines(text string) []string {
	return mapped(textLines(text), func(line string) string { return commentEscaper.Replace(escape(line, "", javaScriptEscape)) })
}

func (w *typeScriptWriter) comment(indent string, lines []string) {
	switch len(lines) {
	case 0:
	case 1:
		w.line("%s/** %s */", indent, lines[0])
	default:
		w.line("%s/**", indent)
		for _, line := range lines {
			w.line("%s", strings.TrimRight(indent+" * "+line, " "))
		}
		w.line("%s */", indent)
	}
}

var typeScriptScalars = map[kind]string{
	anyKind: "unknown", nullKind: "null", booleanKind: "boolean", integerKind: "number", numberKind: "number",
	stringKind: "string", bytesKind: "Uint8Array",
}

func typeScriptType(t *dataType) string {
	parts := mapped(t.parts, typeScriptType)
	switch t.kind {
	case literalKind:
		return typeScriptLiteral(t.literal)
	case arrayKind:
		if class := elementTypes[t.dtype].typedArray; class != "" {
			return "Tensor<" + class + ">"
		}
		return "Tensor"
	case listKind:
		if t.parts[0].kind == unionKind || t.parts[0].kind == literalKind {
			return "(" + parts[0] + ")[]"
		}
		return parts[0] + "[]"
	case tupleKind:
		return "[" + strings.Join(parts, ", ") + "]"
	case mapKind:
		return "{ [key: string]: " + parts[0] + " }" // An alias cannot refer to itself through Record.
	case unionKind:
		if slices.ContainsFunc(t.parts, func(member *dataType) bool { return member.orBytes }) {
			parts = append(parts, "Uint8Array")
		}
		return strings.Join(distinct(parts), " | ")
	case namedKind:
		return t.named.name
	default:
		return typeScriptScalars[t.kind]
	}
}

func (w *typeScriptWriter) definition(d *definition) {
	w.line("")
	w.comment("", commentLines(d.description))
	if d.alias != nil {
		w.line("export type %s = %s;", d.name, typeScriptType(d.alias))
		return
	}
	w.line("export interface %s {", d.name)
	for _, f := range d.fields {
		w.comment("  ", commentLines(f.description))
		optional := "?"
		if f.required {
			optional = ""
		}
		w.line("  %s%s: %s;", typeScriptKey(f.key), optional, typeScriptType(f.typ))
	}
	if d.takesOthers {
		w.line("  [key: string]: unknown;")
	}
	w.line("}")
}

func (w *typeScriptWriter) errors(declared []*declaredError) {
	w.line("\n/** The details of each error that the operations declare, by its code. */")
	w.line("export interface ErrorDetails {")
	for _, e := range declared {
		w.comment("  ", commentLines(e.description))
		w.line("  %s: %s;", typeScriptKey(e.code), typeScriptType(e.details))
	}
	w.line("}")
	w.line("\nconst _detailReaders = new Map<unknown, (details: any) => unknown>([")
	for _, e := range declared {
		if w.readers.holds(e.details) {
			w.line("  [%s, %s],", typeScriptString(e.code), w.readers.of(e.details))
		}
	}
	w.line("]);")
}

func (w *typeScriptWriter) client(a *api) {
	root, services := a.groups()
	names := root.memberNames(services, camelCase, typeScriptMembers)
	w.line("\n/** Gives a peer, or a handler's `env`, a typed method for each operation. */")
	w.line("export function createClient<Options = CallOptions>(peer: Target<Options>) {")
	if len(a.operations) == 0 {
		w.line("  void peer;")
	}
	w.line("  return {")
	for i, op := range root.operations {
		w.method("    ", names[i], op)
	}
	for i, service := range services {
		w.line("    %s: {", names[len(root.operations)+i])
		for j, name := range service.memberNames(nil, camelCase, typeScriptMembers) {
			w.method("      ", name, service.operations[j])
		}
		w.line("    },")
	}
	w.line("  };\n}")
}

func (w *typeScriptWriter) method(indent, name string, op *operation) {
	comment := commentLines(op.Description)
	for _, spec := range op.Errors {
		comment = append(comment, "@throws "+strings.Join(commentLines(spec.Code+" "+spec.Description), " "))
	}
	w.comment(indent, comment)

	parameters, arguments := "", typeScriptString(op.Name)
	if op.Type.Receives() {
		parameters, arguments = "items: Items<"+typeScriptType(op.item)+">, ", arguments+", items"
	}
	input := map[omission]string{inputRequired: "input: %s", sendsNull: "input?: %s", sendsEmptyObject: "input: %s = {}"}[op.input.omission()]
	parameters += fmt.Sprintf(input, typeScriptType(op.input))
	result := "Promise"
	if op.Type.Emits() {
		result = "Subscription"
	}
	w.line("%s%s(%s, options?: Options): %s<%s> {", indent, name, parameters, result, typeScriptType(op.output))
	w.line("%s  return %s;", indent, w.call(op, arguments))
	w.line("%s},", indent)
}

func (w *typeScriptWriter) call(op *operation, arguments string) string {
	options := "options"
	if w.readers.holds(op.output) {
		options = "{ ...options, bytes: true } as Options"
	}
	call := fmt.Sprintf("peer.%s(%s, input, %s)", op.shape(), arguments, options)
	switch read := w.readers.of(op.output); {
	case !w.readers.holds(op.output):
		return call
	case op.Type.Emits():
		return "_.items(" + call + ", " + read + ")"
	default:
		return call + ".then(" + read + ")"
	}
}
