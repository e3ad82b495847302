import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { type Dynalite, startDynalite } from '../support/dynamo.js';
import { answerOf, finalTables, produce, rigFor } from './batches.js';
import { bothWays, cases, expectSameOnDynamoDB, NAMES } from './both-ways.js';
import { IN_TIME_ORDER, LOGGED, RECORDED_SEED } from './cases.js';
import { runOnDriver } from './millrace.js';
import { readRecording } from './recording.js';
import { type Trial, trialOf } from './trials.js';

/** One of each family. functions.slow.test.ts runs them all. */
const SOME = [
  'hopping aggregate',
  'sliding final',
  'sessions suppressed',
  'stream outer join',
  'versioned join with grace',
  'foreign-key join',
  'diamond of tables',
  'wired by hand',
];
/** A step counts or strings together a table's updates, or holds them by their time, so merging them shows. */
const SEES_EACH_UPDATE =
  /(table|of an) (reduce|aggregate)|^(table|windows|sliding|sessions).* regrouped|(windows|count) of|children|suppress (for|with|then|windows)/;

let dynalite: Dynalite;
beforeAll(async () => {
  dynalite = await startDynalite();
});
afterAll(() => dynalite.stop());

describe('in batches on DynamoDB, as record by record', () => {
  test.each(cases(SOME))('%s, seed %i', (name, seed) => expectSameOnDynamoDB(dynalite, name, seed));

  test('wall-clock punctuation, driven by tick', async ({ onTestFinished }) => {
    const whole = trialOf('wall-clock punctuation', 1);
    const trial: Trial = { ...whole, inputs: whole.inputs.slice(0, 15) };
    vi.useFakeTimers({ toFake: ['Date'], now: 0 });
    onTestFinished(() => void vi.useRealTimers());
    const rig = await rigFor(trial, { dynalite });
    for (const input of trial.inputs) {
      await produce(rig, [input]);
      await rig.drain();
      vi.setSystemTime(Date.now() + 3);
      await rig.cold().tick();
    }
    expect(await answerOf(rig, trial)).toEqual(await runOnDriver(trial));
  });
});

describe('with caching on, the final tables are the same', () => {
  test.each(cases(NAMES.filter((name) => !SEES_EACH_UPDATE.test(name))))('%s, seed %i', async (name, seed) => {
    const { actual, expected } = await bothWays(name, seed, { caching: true });
    expect(finalTables(actual)).toEqual(finalTables(expected));
  });
});

test.each(Object.entries(LOGGED))("%s: the changelog has Kafka Streams' keys and values", async (name, store) => {
  const trial = trialOf(name, RECORDED_SEED);
  const rig = await rigFor(trial, { dynalite });
  await produce(rig, trial.inputs);
  await rig.drain();
  const hex = (bytes: Uint8Array | null) => bytes && Buffer.from(bytes).toString('hex');
  const written = (await rig.records(`test-${store}-changelog`)).map(({ key, value }) => `${hex(key)} ${hex(value)}`);
  const compacted = (lines: string[]) => finalTables({ outputs: { lines }, stores: {} }).lines;
  const kafka = compacted(readRecording().answers[trial.id]?.changelogs?.[store] ?? []);
  expect(Object.keys(kafka).length).toBeGreaterThan(0);
  expect(compacted(written)).toEqual(kafka);
});

test("a stream-table join gives Kafka Streams' answer though all of the stream's events come first", async () => {
  const trial = IN_TIME_ORDER;
  const rig = await rigFor(trial, { dynalite });
  await produce(rig, trial.inputs);
  for (const topic of ['a', 'b']) {
    for (let event = await rig.nextEvent(topic, 7); event; event = await rig.nextEvent(topic, 7)) {
      await rig.cold().consume(event);
    }
  }
  const { outputs, stores } = readRecording().answers[trial.id] ?? {};
  expect(new Set(outputs?.out?.map((line) => line.includes('&null')))).toEqual(new Set([true, false]));
  expect(await answerOf(rig, trial)).toEqual({ outputs, stores });
});

test('a window that closed before a cold start stays closed', async () => {
  const trial = { ...trialOf('tumbling count', 1), inputs: [] };
  const rig = await rigFor(trial, { dynalite });
  for (const timestamp of [25, 3]) {
    await rig.produce('a', [{ key: 'a', value: 'v', timestamp }]);
    await rig.drain(rig.cold().consume);
  }
  expect((await answerOf(rig, trial)).outputs.out).toEqual(['a@20-30 1 25']);
});
