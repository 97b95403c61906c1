// Prints the entry points' exports and the declarations that those reach, a fact a line.
// Usage: typescript_surface.mjs FOLDER ENTRY...
// It relies on the layout that tsc emits: a statement starts in column 0, and a member in column 4.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const [folder, ...entries] = process.argv.slice(2);
// What such an entry shares with the one before it is described there.
const addOns = new Set(["otel.d.ts"]);
const LIST = /^(import|export) (?:type )?\{(.*)\}(?: from "(.*)")?;$/;
const DECLARATION = /^(?:export |declare |abstract )*(?:class|interface|type|function|const|let|enum) ([\w$]+)/;

const oneLine = (text) => text.replace(/\s+/g, " ").trim();

function parse(file) {
  const text = readFileSync(join(folder, file), "utf8").replace(/\/\*\*.*?\*\/|^\/\/\/[^\n]*/gs, "");
  const module = { declarations: [], links: new Map(), exports: [] };
  for (const statement of text.split(/\n(?=\w)/).map((each) => each.trim())) {
    const [list, declaration] = [LIST.exec(statement), DECLARATION.exec(statement)];
    if (declaration) {
      module.declarations.push({ name: declaration[1], statement });
      if (statement.startsWith("export ")) module.exports.push({ name: declaration[1] });
    } else if (list) {
      const [, direction, names, from] = list;
      for (const [, type, original, name = original] of names.matchAll(/(type )?([\w$]+)(?: as ([\w$]+))?/g)) {
        if (from?.startsWith("."))
          module.links.set(name, [join(dirname(file), from.replace(/\.(m?)js$/, ".d.$1ts")), original]);
        if (direction === "export")
          module.exports.push({ name, typeOnly: type || statement.startsWith("export type") });
      }
    } else if (statement && !statement.startsWith("import ")) {
      throw new Error(`${file}: cannot read ${statement}`);
    }
  }
  return module;
}

// tsc declares `X_base` for a class that extends an expression. Only the type of that is public.
function inlineBase(statement, declarations) {
  const definition = (name) =>
    declarations.find((each) => each.name === name)?.statement.replace(/^[^:=]*[:=] |;$/g, "");
  return statement.replace(/(?<= extends )[\w$]+_base\b/, (base) => {
    const type = definition(base);
    return `(${definition(type) ?? type})`;
  });
}

function describe(entry, file, name, seen) {
  if (seen.has(`${file} ${name}`)) return;
  seen.add(`${file} ${name}`);
  const { declarations, links } = parse(file);
  if (links.has(name)) describe(entry, ...links.get(name), seen);
  for (const { statement } of declarations.filter((each) => each.name === name)) {
    const bare = inlineBase(statement, declarations).replace(/^(export |declare )+/, "");
    const hasMembers = /^(abstract class|class|interface) /.test(bare);
    const parts = hasMembers ? bare.replace(/\s*\}$/, "").split(/\n {4}(?=[^\s}\])])/) : [bare];
    for (const part of parts.map(oneLine).filter((each) => !/^(#private|private (?!constructor))/.test(each))) {
      console.log(`${entry} ${name}: ${part.replace(/( \{|;)$/, "")}`);
      for (const [word] of part.matchAll(/\b[A-Z][\w$]*|(?<=typeof )[\w$]+/g)) describe(entry, file, word, seen);
    }
  }
}

let seen;
for (const file of entries) {
  const entry = file.split(".")[0];
  if (!addOns.has(file)) seen = new Set();
  for (const { name, typeOnly } of parse(file).exports) {
    console.log(`${entry} ${name}: exported`);
    if (!typeOnly) console.log(`${entry} ${name}: exported in full`);
    describe(entry, file, name, seen);
  }
}
