import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readArguments } from '../../scripts/start/arguments.js';
import { EXAMPLES } from '../../scripts/start/examples.js';
import { folderFor } from '../../scripts/start/folder.js';
import { checkFile } from '../../scripts/start/replay.js';
import { npmStart } from '../offline/command.js';
import { PATIENT, scratch } from '../offline/folders.js';
import { cellProfit, figuresOf, SAMPLE_FIGURES } from './trips.js';

const SAMPLE = process.env.MILLRACE_TAXI_CSV;

test('npm start prints a curl line that gives live aggregates, and Ctrl-C leaves no process', async () => {
  const command = npmStart([], { MILLRACE_STATE_DIR: scratch() });
  const url = await command.ready();
  const get = async () => (await fetch(url)).json();
  const first = await get();
  expect(first).toMatchObject({ stationId: 1, stationName: 'Lisbon', avg: expect.any(Number) });
  await expect.poll(async () => (await get()).count, PATIENT).toBeGreaterThan(first.count);
  for (const id of ['99', 'abc', '99999999999']) expect((await fetch(new URL(id, url))).status).toBe(404);
  expect((await command.stop()).code).toBe(0);
  await expect.poll(command.isAlive, PATIENT).toBe(false);
});

test.skipIf(!SAMPLE)(
  'the taxi sample gives its exact figures, also when the replay is killed and run again',
  async () => {
    const variables = { MILLRACE_STATE_DIR: scratch() };
    const killed = npmStart(['taxi', SAMPLE], variables);
    await killed.printed(/[1-9][\d,]* rows sent|Replayed/);
    await killed.stop('SIGKILL');
    const command = npmStart(['taxi', SAMPLE], variables);
    const { origin } = await command.ready();
    expect(command.output()).toContain('were replayed before');
    expect(figuresOf(await cellProfit(origin))).toEqual(SAMPLE_FIGURES);
  },
);

test.each([
  [['taxis'], 'There is no example "taxis".'],
  [['weather', 'a.csv'], 'The weather example takes no file.'],
  [['taxi', 'my', 'trips.csv'], '"trips.csv" is one argument too many.'],
  [['taxi', '--fast'], "Unknown option '--fast'."],
])('the arguments %j are refused', (args, message) => {
  expect(() => readArguments(args)).toThrow(message);
});

test('a file with nothing to replay is refused, with the reason', async () => {
  const file = join(scratch(), 'trips.csv');
  const check = () => checkFile(EXAMPLES.get('taxi').file, file, {});
  await expect(check()).rejects.toThrow(`Cannot read ${file}`);
  writeFileSync(file, '');
  await expect(check()).rejects.toThrow('has no rows');
  writeFileSync(file, '1,2\n3,4\n');
  await expect(check()).rejects.toThrow(/No row can be replayed.*line 1: the table has 17 columns/);
});

test('each input of an example keeps to a folder of its own', async () => {
  const dir = scratch();
  const file = join(scratch(), 'trips.csv');
  writeFileSync(file, 'a');
  const [generated, replayed] = [readArguments(['taxi']), readArguments(['taxi', file])];
  const first = [await folderFor(dir, generated), await folderFor(dir, replayed)];
  expect(first.map((folder) => folder.dir)).toEqual([dir, join(dir, readdirSync(dir).sort()[0])]);
  expect([await folderFor(dir, generated), await folderFor(dir, replayed)]).toEqual(first);
});
