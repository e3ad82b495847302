import { execFile } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { embeddedLog } from 'millrace/log/embedded';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { generate } from '../../examples/weather/generate.js';
import { closedAfterTest, temporaryFolder } from '../log/fixtures.js';
import { eventually, produce } from './kit.js';
import { nodeProcess } from './processes.js';

/* No Docker engine is needed: the image's steps run in two folders, all but the one that installs Debian packages. */

const ROOT = join(import.meta.dirname, '../..');
const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');
const run = promisify(execFile);

const [building, final] = read('Dockerfile')
  .replaceAll('\\\n', '')
  .split(/^FROM .*$/m)
  .slice(1)
  .map((stage) => [...stage.matchAll(/^([A-Z]+) (.*)$/gm)].map(([, word, rest]) => ({ word, rest })));
const setting = (name: string) => final.find(({ word }) => word === name)?.rest as string;

async function buildImage() {
  const [src, app] = [temporaryFolder(), temporaryFolder()];
  const context = readdirSync(ROOT).filter((name) => !read('.dockerignore').split('\n').includes(name));
  const env = { ...process.env, NODE_ENV: '', npm_config_prefer_offline: 'true', npm_config_audit: 'false' };
  for (const { word, rest } of building) {
    if (word === 'RUN') await run('sh', ['-c', rest], { cwd: src, env });
    if (word !== 'COPY') continue;
    const names = rest === '. .' ? context : rest.split(' ').slice(0, -1);
    for (const name of names) cpSync(join(ROOT, name), join(src, name), { recursive: true });
  }
  for (const { rest } of final.filter(({ word }) => word === 'COPY')) {
    const [, from, to] = rest.split(' ');
    renameSync(from.replace('/src', src), join(app, to));
  }
  return app;
}

test.skipIf(process.platform !== 'linux')(
  "the image's steps give a program that runs the compose file's command",
  async () => {
    const cwd = await buildImage();
    expect(readdirSync(join(cwd, 'node_modules'))).not.toContain('vitest');
    expect(setting('USER')).toBe('node');
    const { services } = parse(read('compose.yaml'), { merge: true });
    const instances = Object.values(services).filter((service) => service.build);
    expect(instances).toHaveLength(3);

    const dir = temporaryFolder();
    const log = closedAfterTest(embeddedLog({ dir: join(dir, 'log') }));
    for (const topic of /for topic in (.*);/.exec(services.topics.command[0])[1].split(' '))
      await log.createTopic(topic, { partitions: 2 });
    const [stations, readings] = generate();
    for (const inputs of [stations, readings])
      await produce(
        log,
        inputs[0].topic,
        inputs.map((input) => ({ ...input, timestamp: 1 })),
      );

    const env = { MILLRACE_STATE_DIR: dir, MILLRACE_TOKEN: 'secret', KAFKA_BOOTSTRAP_SERVERS: '', PORT: 0 };
    const [, ...entrypoint] = JSON.parse(setting('ENTRYPOINT'));
    const instance = nodeProcess([...entrypoint, ...instances[0].command, '--host', '127.0.0.1'], { cwd, env });
    const { url } = await instance.printed({ url: expect.any(String) });
    await eventually(async () => {
      const response = await fetch(`${url}/weather-stations/data/1`, { headers: { authorization: 'Bearer secret' } });
      expect(await response.json()).toMatchObject({ stationName: 'Lisbon', count: 1 });
    });
    const [, ...check] = JSON.parse(setting('HEALTHCHECK').replace(/^.*?CMD /, ''));
    await run(process.execPath, check, { env: { PORT: new URL(url as string).port } });
    expect(await instance.kill('SIGTERM')).toEqual({ code: 0, errors: '' });
  },
  600_000,
);
