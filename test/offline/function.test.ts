import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LocalFunction } from '../../offline/lambda/function.js';
import { PATIENT, scratch } from './folders.js';

const HANDLER = `
let calls = 0;
export async function handler({ act }, context) {
  calls++;
  if (act === 'throw') throw new RangeError('too far');
  if (act === 'exit') process.exit(3);
  if (act === 'crash') await new Promise(() => setTimeout(() => { throw new Error('stray'); }));
  if (act === 'print') console.log('hello');
  while (act === 'spin');
  return { calls, variables: { ...process.env }, hasTime: context.getRemainingTimeInMillis() > 0 };
}`;

function start(options = {}, source = HANDLER) {
  const module = join(scratch(), 'f.mjs');
  writeFileSync(module, source);
  const defaults = { name: 'f', module, environment: { A: '1' }, timeoutMs: 60_000, concurrency: 1, cold: false };
  const local = new LocalFunction({ ...defaults, print: () => {}, ...options });
  onTestFinished(() => local.stop());
  return local;
}

test('a warm instance keeps its modules, also after an error, and sees only its own variables', async () => {
  const local = start();
  await expect(local.invoke({ act: 'throw' })).rejects.toMatchObject({ name: 'RangeError', message: 'too far' });
  expect(await local.invoke({})).toEqual({ calls: 2, variables: { A: '1' }, hasTime: true });
});

test.each([
  [false, [1, 2, 3]],
  [true, [1, 1, 1]],
])('invocations past the concurrency wait their turn (cold: %s)', async (cold, calls) => {
  const local = start({ cold });
  const results = await Promise.all([1, 2, 3].map(() => local.invoke({})));
  expect(results.map((result) => result.calls)).toEqual(calls);
});

test.each([
  ['exit', 'f exited with code 3.'],
  ['crash', 'stray'],
])('an instance that dies (%s) fails its invocation and is replaced', async (act, message) => {
  const local = start();
  await expect(local.invoke({ act })).rejects.toThrow(message);
  expect(await local.invoke({})).toMatchObject({ calls: 1 });
});

test('a handler that never yields is stopped at its timeout', async () => {
  await expect(start({ timeoutMs: 200 }).invoke({ act: 'spin' })).rejects.toThrow('f timed out after 0.2 s');
});

test('a module that fails to load fails the invocation', async () => {
  await expect(start({}, 'throw new Error("no config")').invoke({})).rejects.toThrow('no config');
});

test('what a cold function prints is not lost', async () => {
  const lines = [];
  await start({ cold: true, print: (line) => lines.push(line) }).invoke({ act: 'print' });
  await expect.poll(() => lines, PATIENT).toEqual(['hello']);
});

test('stopping fails both running and waiting invocations', async () => {
  const local = start();
  const outcomes = Promise.allSettled([local.invoke({ act: 'spin' }), local.invoke({})]);
  await local.stop();
  expect((await outcomes).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
});
