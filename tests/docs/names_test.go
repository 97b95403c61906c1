package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// apiFiles have each language's public names. `make test-compat` holds the baselines to the source.
var apiFiles = map[string][]string{
	"Python": {"tests/compat/baselines/python.txt"},
	"Node":   {"tests/compat/baselines/typescript.txt"},
	"Go":     {"tests/compat/baselines/go.txt"},
	"C":      {"include/alknet.h"},
}

var (
	// bareName is a code span that is only a name, such as `Limits.MaxDepth` or `"max_depth"`.
	bareName = regexp.MustCompile("`([\\w.]+|\"\\w+\")`")
	// tableOfNames is a table with a column for Python beside one for Node.
	tableOfNames = regexp.MustCompile(`(?m)^\|.* Python \| Node \|.*\n\|[-|]+\n(?:\|.*\n)+`)
)

func readAPI(t *testing.T, language string) (api string) {
	t.Helper()
	for _, name := range apiFiles[language] {
		text, err := os.ReadFile(inRepository(t, name))
		check(t, err)
		api += string(text)
	}
	return api
}

func hasName(api, name string) bool {
	return regexp.MustCompile(`\W` + regexp.QuoteMeta(name) + `\W`).MatchString(api)
}

// TestOptionNames checks the tables that give a name in each language.
func TestOptionNames(t *testing.T) {
	for _, name := range []string{"limits", "monitoring", "schemas", "security", "tracing", "transports"} {
		tables := tableOfNames.FindAllString(readPage(t, "docs/"+name+".md").prose, -1)
		if len(tables) == 0 {
			t.Errorf("%s.md has no table of names", name)
		}
		for _, table := range tables {
			for language, cells := range columns(table) {
				if apiFiles[language] == nil {
					continue
				}
				api := readAPI(t, language)
				for _, span := range bareName.FindAllStringSubmatch(cells, -1) {
					if !hasName(api, span[1]) {
						t.Errorf("%s.md: %s has no %s", name, language, span[1])
					}
				}
			}
		}
	}
}

// columns returns the text of a table's columns, by their headings.
func columns(table string) map[string]string {
	rows := strings.Split(strings.TrimSpace(table), "\n")
	headings, text := strings.Split(rows[0], "|"), map[string]string{}
	for _, row := range rows[2:] {
		for i, cell := range strings.SplitN(row, "|", len(headings)) {
			text[strings.TrimSpace(headings[i])] += cell
		}
	}
	return text
}

// TestLanguagePagesUseTheirOwnNames finds a JSON key of the C API on the page of a language that spells it otherwise.
func TestLanguagePagesUseTheirOwnNames(t *testing.T) {
	header := readAPI(t, "C")
	for pattern, language := range map[string]string{
		"python*": "Python", "node*": "Node", "typescript": "Node", "browser": "Node", "go": "Go",
	} {
		// Go's baseline quotes the keys too, in the tags of its fields.
		api := regexp.MustCompile(`json:"[^"]*"`).ReplaceAllString(readAPI(t, language), "")
		paths, err := filepath.Glob(inRepository(t, "docs/"+pattern+".md"))
		if err != nil || len(paths) == 0 {
			t.Fatalf("no page is named like %s: %v", pattern, err)
		}
		for _, path := range paths {
			name := filepath.Base(path)
			for _, span := range bareName.FindAllStringSubmatch(readPage(t, "docs/"+name).prose, -1) {
				key := span[1]
				if strings.Contains(key, "_") && strings.Contains(header, `"`+key+`"`) && !hasName(api, key) {
					t.Errorf("%s: %s is C's name, and not %s's", name, key, language)
				}
			}
		}
	}
}
