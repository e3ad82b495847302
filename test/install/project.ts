import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cp, readdir, symlink } from 'node:fs/promises';
import { basename, delimiter, dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT, run } from '../deploy/support/tools.js';

const NOT_SOURCE = ['.git', 'node_modules', 'dist', '.millrace', '.serverless', '.cache', 'target'];
/** What `npm run`, Vitest or a developer's shell sets, and a new user's shell does not have. */
const INHERITED = /^(npm_(?!config_)|npm_config_(local_prefix|omit)$|INIT_CWD|NODE_(ENV|PATH)|MILLRACE_|KAFKA_|PORT$)/;

/** A user's shell in a folder, with this Node first on its path and nothing of the checkout. */
export function shell(cwd, node = process.execPath, variables = {}) {
  const path = process.env.PATH.split(delimiter).filter((folder) => !folder.startsWith(ROOT));
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name))),
    PATH: [join(cwd, 'node_modules/.bin'), dirname(node), ...path].join(delimiter),
    NO_COLOR: '1',
    npm_config_audit: 'false',
    npm_config_fund: 'false',
    npm_config_prefer_offline: 'true',
    ...variables,
  };
  /** Resolves to standard output, and rejects with all that was printed. */
  const sh = async (command, ...args) => {
    const { stdout } = await run(command, args, { cwd, env }).catch((failure) => {
      throw new Error(`${failure.message}\n${failure.stdout}`);
    });
    return stdout;
  };
  /** Starts a command that runs until it is stopped, or until the test ends. */
  sh.start = (command, ...args) => {
    const child = spawn(command, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        output += text;
      });
    }
    const ended = once(child, 'close').then(([code]) => ({ code, output }));
    const stop = (signal = 'SIGINT') => {
      child.kill(signal);
      return ended;
    };
    onTestFinished(() => stop('SIGKILL'));
    return { ended, stop };
  };
  return sh;
}

/** Commits a copy of the working tree and packs it, so that the checkout and its `dist` are left alone. */
export async function publish(dir) {
  const source = join(dir, 'source');
  await cp(ROOT, source, { recursive: true, filter: (path) => path === ROOT || !NOT_SOURCE.includes(basename(path)) });
  const sh = shell(source, undefined, { GIT_CONFIG_GLOBAL: '/dev/null' });
  await sh('git', 'init', '--quiet');
  await sh('git', 'add', '--all');
  await sh('git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', 'commit', '--quiet', '-m', 'Release');
  await symlink(join(ROOT, 'node_modules'), join(source, 'node_modules'));
  await sh('npm', 'pack', '--pack-destination', dir);
  const archive = (await readdir(dir)).find((name) => name.endsWith('.tgz'));
  return { tarball: join(dir, archive), gitUrl: `git+file://${source}` };
}
