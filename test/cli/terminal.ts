import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { onTestFinished, vi } from 'vitest';
import { runCli } from '../../cli/program.js';
import { scratch } from '../offline/folders.js';

const UNSET = ['KAFKA_BOOTSTRAP_SERVERS', 'MILLRACE_TABLE', 'MILLRACE_URL', 'MILLRACE_TOKEN', 'MILLRACE_DEBUG'];

/** Runs command lines in this process, with a data folder of the test's own, and keeps what they print. */
export function terminal() {
  const dir = scratch();
  const dataDir = join(dir, 'data');
  for (const name of UNSET) vi.stubEnv(name, undefined);
  vi.stubEnv('MILLRACE_STATE_DIR', dataDir);
  // Commands may overlap, as `dev` and `query` do. What is printed goes to the one that began last.
  const screens = [];
  for (const name of ['stdout', 'stderr']) {
    vi.spyOn(process[name], 'write').mockImplementation((text) => {
      if (screens.length > 0) screens.at(-1)[name] += text;
      return true;
    });
  }
  onTestFinished(() => {
    vi.restoreAllMocks();
    vi.unstubAllEnvs();
  });

  const start = (...args) => {
    const screen = { stdout: '', stderr: '' };
    const before = process.listeners('SIGINT');
    screens.push(screen);
    const ended = runCli(args.map(String)).then((code) => {
      screens.splice(screens.indexOf(screen), 1);
      const lines = screen.stdout.split('\n').slice(0, -1);
      return { code, ...screen, lines, json: () => lines.map((line) => JSON.parse(line)) };
    });
    /** Ctrl-C, for this command and not for the test runner. */
    const interrupt = () => {
      for (const listener of process.listeners('SIGINT')) if (!before.includes(listener)) listener('SIGINT');
      return ended;
    };
    onTestFinished(interrupt);
    return { screen, ended, interrupt };
  };
  return {
    dir,
    dataDir,
    start,
    millrace: (...args) => start(...args).ended,
    file(name, content) {
      writeFileSync(join(dir, name), content);
      return join(dir, name);
    },
    pipeIn: (text) => vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from([Buffer.from(text)])),
  };
}

/** The source of an app module. `steps` has a `builder`, and `serdes` and `windows`. */
export const appSource = (steps, { id = 'shop', expose = [] } = {}) => `
import { defineApp, StreamsBuilder, serdes, windows } from 'millrace';
const builder: StreamsBuilder = new StreamsBuilder();
${steps};
export default defineApp({ id: '${id}', topology: builder.build(), expose: ${JSON.stringify(expose)} });
`;
