import { join } from 'node:path';
import { embeddedLog } from 'millrace/log/embedded';
import { expect, test } from 'vitest';
import { bytes, closedAfterTest, temporaryFolder } from '../log/fixtures.js';
import { caughtUp, eventually, expectEachOnce, site } from './kit.js';
import { appModule, millraceRun } from './processes.js';

async function offline(partitions: number) {
  const dir = temporaryFolder();
  const log = closedAfterTest(embeddedLog({ dir: join(dir, 'log') }));
  const env = { MILLRACE_STATE_DIR: dir, KAFKA_BOOTSTRAP_SERVERS: '' };
  return { log, env, place: await site(log, partitions) };
}

test('millrace run takes threads on and off by signal, keeps its folder to itself, and leaves on SIGTERM', async () => {
  const { log, env, place } = await offline(3);
  const app = appModule('regrouper', place.id);
  const run = millraceRun([app, '--threads', '2'], { env });
  const members = (count: number) =>
    eventually(async () => expect((await log.describeGroup(place.id)).members).toHaveLength(count));
  await run.running();
  await place.send(100);
  await caughtUp(run, place);
  const metrics = await (await run.get('/metrics')).text();
  expect(metrics.match(/^kafka_stream_thread_commit_total\{.*\} [1-9]/gm)).toHaveLength(2);
  expect(await millraceRun([app], { env }).ended).toEqual({
    code: 1,
    errors: expect.stringContaining('in use by another process'),
  });

  run.signal('SIGTTOU');
  await members(1);
  await place.send(100);
  run.signal('SIGTTIN');
  await members(2);
  await place.send(100);
  await caughtUp(run, place);
  expect(await run.kill('SIGTERM')).toEqual({ code: 0, errors: '' });
  await members(0);
  expectEachOnce(await place.outputs(), place.expected);
  expect(run.lines.filter(({ level }) => level !== 'info')).toEqual([]);
});

test('an error on a worker thread ends the process with its cause', async () => {
  const { log, env, place } = await offline(2);
  const run = millraceRun([appModule('counter', place.id), '--threads', '2', '--store', 'memory', '--no-http'], {
    env,
  });
  await run.running();
  const { active } = run.lines.findLast(({ thread, active }) => active && String(thread).endsWith('-2')) as {
    active: string[];
  };
  await log.append(place.input, Number(active[0].at(-1)), [{ key: null, value: bytes('poison'), timestamp: 1 }]);
  const { code, errors } = await run.ended;
  expect([code, errors]).toEqual([1, expect.stringMatching(/^Cannot process the record .* That is poison[^\n]*\n$/)]);
});
