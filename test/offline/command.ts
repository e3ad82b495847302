import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs Node in a process group of its own, as a terminal does, on a free port and the embedded log. */
export function runNode(args, variables, cwd = ROOT) {
  const env = { ...process.env, PORT: '0', KAFKA_BOOTSTRAP_SERVERS: '', NO_COLOR: '1', ...variables };
  const child = spawn(process.execPath, args, { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text;
      child.emit('output');
    });
  }
  const ended = once(child, 'close').then(([code]) => ({ code, output }));
  const signal = (name) => {
    try {
      return process.kill(-child.pid, name);
    } catch {
      return false;
    }
  };
  onTestFinished(async () => {
    signal('SIGKILL');
    await ended;
  });
  return {
    ended,
    output: () => output,
    /** Whether any process of its group is left. */
    isAlive: () => signal(0),
    /** Sends a signal to the whole group, as Ctrl-C does. */
    stop(name = 'SIGINT') {
      signal(name);
      return ended;
    },
    /** Resolves to a pattern's first group once it has been printed. */
    async printed(pattern) {
      while (!pattern.test(output)) {
        const end = await Promise.race([once(child, 'output').then(() => undefined), ended]);
        if (end && !pattern.test(output)) throw new Error(`It ended without printing ${pattern}:\n${output}`);
      }
      return pattern.exec(output)[1];
    },
  };
}

/** What `npm start` runs once it has installed and built. */
export function npmStart(args, variables) {
  const command = runNode(['--import', 'tsx', 'scripts/start.ts', ...args], variables);
  return { ...command, ready: async () => new URL(await command.printed(/curl (\S+)\n/)) };
}
