// npm runs this after an install in a checkout, before it packs one, and when a project installs from a git URL.
// It leaves the checking of types to `npm run typecheck`, so it is quick, and work in progress cannot fail an install.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const [compiler, config] = [path('node_modules/typescript/bin/tsc'), path('tsconfig.build.json')];
const isPacking = ['pack', 'publish'].includes(process.env.npm_command);

// An installed copy has no sources, and `npm ci --omit=dev` brings no compiler.
if (existsSync(config) && existsSync(compiler)) {
  if (isPacking) rmSync(path('dist'), { recursive: true, force: true });
  const { status } = spawnSync(process.execPath, [compiler, '-p', config, '--noCheck'], { stdio: 'inherit' });
  process.exitCode = status ?? 1;
} else if (existsSync(config) && isPacking) {
  console.error('The package cannot be built without its compiler: run "npm ci" first.');
  process.exitCode = 1;
}
