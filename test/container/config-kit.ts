import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { resolveSettings, type Sources } from '../../container/config/index.js';

/** Writes a file that lasts as long as the test. */
export function saved(content: string | Uint8Array, name = 'app.properties') {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-config-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

export function resolved(content: string | Uint8Array, sources: Sources = {}) {
  const warnings: string[] = [];
  const hear = (_: unknown, message: string) => void warnings.push(message);
  const logger = { debug: hear, info: hear, warn: hear, error: hear };
  return { settings: resolveSettings({ file: saved(content), logger, ...sources }), warnings };
}
