import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { serdes } from 'millrace';
import { createHandlers } from 'millrace/lambda';
import { embeddedLog } from 'millrace/log/embedded';
import { memory } from 'millrace/stores/memory';
import { describe, expect, it } from 'vitest';
import { eventOf, functionsRig } from '../support/functions.js';
import { appOf, counting, text, useDynalite } from './apps.js';

const dynalite = useDynalite();
const fixtures = process.env.MILLRACE_LAMBDA_EVENTS;
const base64 = (bytes) => (bytes === null ? null : Buffer.from(bytes).toString('base64'));
const record = { topic: 'in', partition: 0, offset: 0, timestamp: 1, key: 'YQ==', value: 'dg==', headers: [] };

describe.skipIf(!fixtures)("AWS's own events", () => {
  it('arrive whole: key, value, time and headers', async () => {
    const files = readdirSync(fixtures as string);
    expect(files.length).toBeGreaterThan(0);
    for (const file of files) {
      const event = JSON.parse(readFileSync(join(fixtures as string, file), 'utf8'));
      const given = Object.values<Record<string, never>[]>(event.records).flat();
      const bytes = { key: serdes.bytes, value: serdes.bytes };
      const rig = await functionsRig(appOf((builder) => builder.stream(given[0].topic, bytes).to('out')));

      expect(await rig.consume(event), file).toEqual({ processed: given.length, duplicates: 0 });
      const seen = (await rig.records('out')).map(({ key, value, timestamp, headers }) => ({
        key: base64(key),
        value: base64(value),
        timestamp,
        headers: headers.slice(0, -1).map((header) => ({ [header.key]: [...new Int8Array(header.value)] })),
      }));
      expect(seen, file).toEqual(
        given.map(({ key = null, value, timestamp, headers }) => ({ key, value, timestamp, headers })),
      );
    }
  });
});

it('tells a tombstone from an empty value, and an empty key from none', async () => {
  const rig = await functionsRig(
    appOf((builder) => builder.table('in', { name: 'rows' })),
    { dynalite: dynalite() },
  );
  const records = [
    { key: '', value: 'dg==' },
    { key: 'YQ==', value: '' },
    { key: 'Yg==', value: 'dg==' },
    { key: 'Yg==', value: null },
    { key: 'Yw==', value: 'dg==' },
    { key: 'Yw==', value: undefined },
    { key: undefined, value: 'dg==' },
  ].map((each, offset) => ({ ...record, ...each, offset }));
  await rig.consume({ records: { 'in-0': records } });
  await rig.fold();
  expect((await rig.store('rows').range()).map(({ key, value }) => [key, value])).toEqual([
    ['', 'v'],
    ['a', ''],
  ]);
});

it('takes several partitions in one event, and a partition given as text', async () => {
  const rig = await functionsRig(counting(), { partitions: 3 });
  const keys = ['a', 'b', 'c', 'd', 'e', 'f', 'g'];
  await rig.produce(
    'in',
    keys.map((key) => ({ key, value: 'v' })),
  );
  const event = JSON.parse(
    JSON.stringify(await rig.nextEvent('in')).replaceAll(/"partition":(\d)/g, '"partition":"$1"'),
  );
  expect(Object.keys(event.records)).toHaveLength(3);
  expect(await rig.consume(event)).toEqual({ processed: 7, duplicates: 0 });
  expect((await rig.store('counts').range()).map(({ key }) => key)).toEqual(keys);
});

it('passes gaps in the offsets, and counts a record that an event repeats once', async () => {
  const rig = await functionsRig(counting());
  const at = (offset: number) => ({ ...record, offset });
  expect(await rig.consume({ records: { 'in-0': [at(5), at(9), at(9)] } })).toEqual({ processed: 2, duplicates: 1 });
  expect(await rig.consume({ records: { 'in-0': [at(9), at(40)] } })).toEqual({ processed: 1, duplicates: 1 });
  expect(await rig.store('counts').get('a')).toBe(3);
});

it.each([
  [{ offset: -1 }, 'offset'],
  [{ offset: undefined }, 'offset'],
  [{ offset: 2 ** 53 }, 'offset'],
  [{ partition: 'one' }, 'partition'],
  [{ topic: 7 }, 'topic'],
  [{ timestamp: '2026-01-01' }, 'timestamp'],
  [{ key: 'not base64!' }, 'key'],
  [{ value: { amount: 5 } }, 'value'],
  [{ headers: {} }, 'headers'],
  [{ headers: [{ h: [300] }] }, 'headers[0]'],
])('refuses a record with %j, names the field, and changes nothing', async (fault, field) => {
  const rig = await functionsRig(counting(), { dynalite: dynalite() });
  rig.meter.reset();
  const event = { records: { 'in-0': [record, { ...record, offset: 1, ...fault }] } };
  await expect(rig.consume(event as never)).rejects.toThrow(`records["in-0"][1].${field} must be`);
  expect(rig.meter.requests).toEqual([]);
  expect(await rig.records('out')).toEqual([]);
});

it.each([undefined, null, 'text', {}, { Records: [] }, { records: [] }])('refuses %j as an event', async (event) => {
  const rig = await functionsRig(counting());
  await expect(rig.consume(event as never)).rejects.toThrow('records must be an object');
});

it('refuses a topic that the app does not read, or a partition that there is not, before it processes any', async () => {
  const rig = await functionsRig(counting());
  const good = {
    topic: 'in',
    partition: 0,
    records: [{ key: new Uint8Array(1), value: new Uint8Array(1), timestamp: 0, offset: 0 }],
  };
  await expect(rig.consume(eventOf(good, { ...good, topic: 'other' }))).rejects.toThrow('records of "other"');
  await expect(rig.consume(eventOf(good, { ...good, partition: 4 }))).rejects.toThrow(
    'partition 4 of "in", which has 1',
  );
  expect((await rig.records('out')).map(({ key }) => text(key))).toEqual([]);
});

it('refuses at once what is no app, backend or log', () => {
  expect(() => createHandlers({ default: counting() } as never)).toThrow('defineApp');
  expect(() => createHandlers(counting().topology as never)).toThrow('defineApp');
  expect(() => createHandlers(counting(), { backend: memory as never })).toThrow(/"backend".*memory\(\)/);
  expect(() => createHandlers(counting(), { log: embeddedLog as never })).toThrow(/"log".*embeddedLog\(\)/);
});
