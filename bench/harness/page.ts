import { readFileSync, writeFileSync } from 'node:fs';

/** Replaces what stands between each `<!-- bench:name -->` of a page and the next `<!-- /bench -->`. */
export function writeSections(path: string, sections: ReadonlyMap<string, string>): void {
  let page = readFileSync(path, 'utf8');
  for (const [name, text] of sections) {
    const marker = `<!-- bench:${name} -->`;
    const start = page.indexOf(marker);
    const end = page.indexOf('<!-- /bench -->', start);
    if (start < 0 || end < 0) throw new Error(`${path} has no place for "${name}": add ${marker} and <!-- /bench -->.`);
    page = `${page.slice(0, start)}${marker}\n${text}\n${page.slice(end)}`;
  }
  writeFileSync(path, page);
}
