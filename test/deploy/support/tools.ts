import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
const CACHE = join(ROOT, 'node_modules/.cache/millrace-deploy');
const PYTHON_PACKAGES = { 'cfn-lint': '1.64.0', ministack: '1.5.33' };

export const run = promisify(execFile);

/** Installs into a folder once. A rename publishes it, so test files that run side by side see it whole. */
async function installed(name, install) {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return folder;
  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${folder}.`);
  try {
    await install(draft);
    await rename(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return folder;
}

/** A Python that has the package. Only the interpreter of a virtual environment survives the rename. */
export async function pythonWith(name) {
  const version = PYTHON_PACKAGES[name];
  const folder = await installed(`${name}-${version}`, async (draft) => {
    await run('python3', ['-m', 'venv', draft]);
    await run(join(draft, 'bin/python'), ['-m', 'pip', 'install', '--quiet', '--no-compile', `${name}==${version}`]);
  });
  return join(folder, 'bin/python');
}

/** The Node of Lambda's `nodejs24.x`. */
export async function node24() {
  // npm passes its own settings down to scripts, and this package needs its install script.
  const flags = ['--ignore-scripts=false', '--no-audit', '--no-fund'];
  const folder = await installed('node-24', async (cwd) => {
    await writeFile(join(cwd, 'package.json'), '{}');
    await run('npm', ['install', ...flags, 'node@24'], { cwd });
  });
  return join(folder, 'node_modules/node/bin/node');
}
