import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

interface Module {
  /** By name, the text of each top-level declaration. Overloads share one. */
  declared: Map<string, string>;
  /** By local name, where an imported or re-exported name comes from. */
  linked: Map<string, { from: string; name: string }>;
  exported: string[];
}

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:interface|type|class|function|const|namespace) (\w+)/;
const modules = new Map<string, Module>();

/** Reads a declaration file as the compiler writes them: each statement starts a line, and the rest of it is indented. */
function moduleOf(file: string): Module {
  const known = modules.get(file);
  if (known) return known;
  const module: Module = { declared: new Map(), linked: new Map(), exported: [] };
  modules.set(file, module);
  const code = readFileSync(file, 'utf8').replace(/^ *(\/\*\*[\s\S]*?\*\/|private .*|#private;)\n/gm, '');
  for (const statement of code.trim().split(/\n(?=\w)/)) {
    const list = /^(import|export) (?:type )?\{(.*)\}(?: from '(.*)')?;$/.exec(statement);
    for (const part of list?.[2]?.split(',').filter((each) => each.trim()) ?? []) {
      const [name = '', local = name] = part
        .trim()
        .replace(/^type /, '')
        .split(' as ');
      const from = list?.[3];
      if (from?.startsWith('.'))
        module.linked.set(local, { from: join(dirname(file), from.replace(/js$/, 'd.ts')), name });
      if (list?.[1] === 'export') module.exported.push(local);
    }
    const text = statement.replace(/^export (default )?/, '').replace(/^declare /, '');
    const name = DECLARATION.exec(text)?.[1];
    if (!name) continue;
    module.declared.set(name, [module.declared.get(name) ?? [], text].flat().join('\n'));
    if (statement.startsWith('export ')) module.exported.push(name);
  }
  return module;
}

/** The names that an entry point exports, and the declarations that they reach, but for those in `seen`. */
export function surfaceOf(entry: string, seen: Set<string>) {
  const texts: string[] = [];
  const visit = (file: string, name: string) => {
    const { declared, linked } = moduleOf(file);
    const [link, text] = [linked.get(name), declared.get(name)];
    if (link) visit(link.from, link.name);
    if (!text || seen.has(text)) return;
    seen.add(text);
    texts.push(text.replace(/import\(".*?"\)\./g, ''));
    for (const [, from = '', inner = ''] of text.matchAll(/import\("(\..*?)\.js"\)\.(\w+)/g))
      visit(join(dirname(file), `${from}.d.ts`), inner);
    for (const [word] of text.matchAll(/\b[A-Z]\w*|(?<=typeof )\w+/g)) visit(file, word);
  };
  const names = [...new Set(moduleOf(entry).exported)].sort();
  for (const name of names) visit(entry, name);
  const nameOf = (text: string) => DECLARATION.exec(text)?.[1] ?? '';
  return { names, declarations: texts.sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1)) };
}
