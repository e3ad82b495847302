import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { embeddedLog } from '../../log/embedded/index.js';
import { bytes, closedAfterTest } from '../log/fixtures.js';
import { PATIENT } from '../offline/folders.js';
import { terminal } from './terminal.js';

const record = (value, timestamp) => ({ key: null, value: bytes(value), timestamp });
const valuesOf = ({ lines }) => lines.map((line) => line.split('\t')[2]).join('');

async function withTopic() {
  const kit = terminal();
  const log = closedAfterTest(embeddedLog({ dir: join(kit.dataDir, 'log') }));
  await log.createTopic('t', { partitions: 2 });
  await log.append('t', 0, [record('a', 1000), record('c', 3000), record('d', 500)]);
  await log.append('t', 1, [record('b', 2000), record('e', Date.now())]);
  return { ...kit, log };
}

test.for([
  [[], 'abcde'],
  [['--limit', 2], 'ab'],
  [['--partition', 0], 'acd'],
  [['--partition', 0, '--offset', 1], 'cd'],
  [['--offset', 9], ''],
  [['--since', '1970-01-01T00:00:02Z'], 'bcde'],
  [['--since', '1d'], 'e'],
  [['--since', 'now'], ''],
])('consume %j merges by time, in the order of each partition: %s', async ([flags, expected]) => {
  const { millrace } = await withTopic();
  const result = await millrace('consume', 't', ...flags);
  expect([result.code, valuesOf(result)]).toEqual([0, expected]);
});

test('--follow prints new records until Ctrl-C', async () => {
  const { start, log } = await withTopic();
  const following = start('consume', 't', '--follow');
  await vi.waitFor(() => expect(following.screen.stdout).toContain('\te\n'), PATIENT);
  await log.append('t', 1, [record('f', 1)]);
  await vi.waitFor(() => expect(following.screen.stdout).toContain('\tf\n'), PATIENT);
  const result = await following.interrupt();
  expect([result.code, valuesOf(result)]).toEqual([0, 'abcdef']);
});

test('a record stays on one line, and cannot drive the terminal', async () => {
  const { millrace, log } = await withTopic();
  const headers = [{ key: 'trace', value: bytes('7') }];
  await log.append('t', 1, [{ key: bytes('a\tb'), value: bytes('\x1b[2J\nx'), timestamp: 0, headers }]);
  const args = ['consume', 't', '--partition', 1, '--offset', 2];
  expect((await millrace(...args)).lines).toEqual(['1970-01-01T00:00:00.000Z\ta\\tb\t\\u001b[2J\\nx']);
  expect((await millrace(...args, '--json')).json()).toEqual([
    {
      partition: 1,
      offset: 2,
      timestamp: 0,
      key: 'a\tb',
      value: '\x1b[2J\nx',
      headers: [{ key: 'trace', value: '7' }],
    },
  ]);
});

test.for([
  [['--value-serde', 'int32'], 1, /The value at partition 0, offset 0 is not int32.*--value-serde/],
  [['--partition', 2], 2, /has the partitions 0 to 1/],
  [['--since', 'yesterday'], 2, /--since is "yesterday"/],
])('consume %j says what is wrong', async ([flags, code, message]) => {
  const { millrace } = await withTopic();
  expect(await millrace('consume', 't', ...flags)).toMatchObject({ code, stderr: expect.stringMatching(message) });
});

test('in the wrong folder it names the log that it looked in, and makes none', async () => {
  const { millrace, dataDir } = terminal();
  expect(await millrace('consume', 't')).toMatchObject({ code: 1, stderr: expect.stringContaining(dataDir) });
  expect(existsSync(dataDir)).toBe(false);
});
