import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { surfaceOf } from './declarations.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/* A line that leaves a report, or changes, breaks somebody's program. After adding to the surface, run these with --update. */

it('exports what the API report says', async () => {
  const seen = new Set<string>();
  const entries = Object.entries<{ types?: string }>(manifest.exports).flatMap(([path, { types }]) => {
    if (!types) return [];
    const { names, declarations } = surfaceOf(join(root, types), seen);
    expect(names).not.toEqual([]);
    return [`== ${join('millrace', path)} ==`, `exports: ${names.join(', ')}`, ...declarations];
  });
  await expect(`${entries.join('\n\n')}\n`).toMatchFileSnapshot('api-report.txt');
});

it('has the commands and flags that the report says', async () => {
  const help = async (...command: string[]) =>
    (await promisify(execFile)(process.execPath, [join(root, manifest.bin.millrace), ...command, '--help'])).stdout;
  const [, commands = ''] = /^Commands:\n([\s\S]*?)\n\n/m.exec(await help()) ?? [];
  const lines: string[] = [];
  for (const [name] of commands.matchAll(/(?<=^ {2})(?!help)\w+/gm)) {
    const text = await help(name);
    const flags = [...text.matchAll(/^ {2}(-\S+(?: \S+)*)/gm)].map(([, flag]) => `  ${flag}`);
    lines.push(text.split('\n')[0] as string, ...flags.sort());
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('command-report.txt');
});
