import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** For `vi.waitFor` and `expect.poll` on a slow machine. */
export const PATIENT = { timeout: 90_000, interval: 25 };

/** An empty folder that goes when the test ends. */
export function scratch() {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}
