import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { embeddedLog } from '../../log/embedded/index.js';
import { ROOT, runNode } from './command.js';
import { PATIENT, scratch } from './folders.js';

const SLS = join(ROOT, 'node_modules/serverless/bin/serverless.js');
const SERVICE = `
service: words
provider:
  name: aws
  environment:
    QUEUE: { Ref: SomeQueue }
plugins: [millrace/serverless]
custom:
  millrace:
    app: app.ts
    batch: { window: 0s }
`;

test('sls offline runs and reloads an app, and sls invoke local reads the same data, then and afterwards', async () => {
  const dir = scratch();
  const app = readFileSync(join(ROOT, 'examples/wordcount/app.ts'), 'utf8');
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(ROOT, join(dir, 'node_modules/millrace'), 'junction');
  writeFileSync(join(dir, 'serverless.yml'), SERVICE);
  writeFileSync(join(dir, 'app.ts'), app);
  const sls = (...args) => runNode([SLS, ...args], { MILLRACE_STATE_DIR: '' }, dir);

  const offline = sls('offline');
  const url = await offline.printed(/curl (\S+)\n/);
  const count = async (word) => (await (await fetch(`${url}/counts/${word}`)).json()).value;
  const log = embeddedLog({ dir: join(dir, '.millrace/log') });
  const send = (line) => log.append('lines', 0, [{ key: null, value: Buffer.from(line), timestamp: 0 }]);
  await send('Mill mill');
  await expect.poll(() => count('mill'), PATIENT).toBe(2);

  writeFileSync(join(dir, 'app.ts'), app.replace('toLowerCase', 'toUpperCase'));
  await offline.printed(/Reloaded the app/);
  await send('Mill');
  await expect.poll(() => count('MILL'), PATIENT).toBe(1);
  await log.close();

  const record = { topic: 'lines', partition: 1, offset: 0, timestamp: 0, value: btoa('race'), headers: [] };
  writeFileSync(
    join(dir, 'event.json'),
    JSON.stringify({ eventSource: 'aws:kafka', records: { 'lines-1': [record] } }),
  );
  const consumed = await sls('invoke', 'local', '-f', 'consume', '-p', 'event.json').ended;
  expect(consumed).toEqual({ code: 0, output: expect.stringContaining('"processed": 1') });
  await expect.poll(() => count('RACE'), PATIENT).toBe(1);

  expect((await offline.stop()).code).toBe(0);
  await expect.poll(offline.isAlive, PATIENT).toBe(false);

  const path = '/stores/counts/mill';
  const request = { version: '2.0', rawPath: path, headers: {}, requestContext: { http: { method: 'GET', path } } };
  const queried = await sls('invoke', 'local', '-f', 'query', '-d', JSON.stringify(request)).ended;
  expect(queried).toEqual({ code: 0, output: expect.stringMatching(/value\\?": ?2/) });
}, 240_000);
