import { readFileSync } from 'node:fs';
import { serdes } from 'millrace';
import { dynamodb } from 'millrace/stores/dynamodb';
import { memory } from 'millrace/stores/memory';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import taxi from '../../examples/taxi/app.js';
import weather from '../../examples/weather/app.js';
import { figuresOf, SAMPLE_FIGURES } from '../examples/trips.js';
import { bytes, readAll } from '../log/fixtures.js';
import { openKafka } from '../log/kafka-fixtures.js';
import { type Broker, javaProduce, startBroker } from '../support/broker.js';
import { clientFor, startDynalite } from '../support/dynamo.js';
import { functionsRig } from '../support/functions.js';
import { balanced, eventually, type Instance, onDisk, produce, started, underLoad } from './kit.js';

const SAMPLE = process.env.MILLRACE_TAXI_CSV;

// The examples' topics have fixed names, so they get a broker that nothing else writes to.
let broker: Broker;
beforeAll(async () => {
  broker = await startBroker();
}, 300_000);
afterAll(() => broker?.stop());

test.skipIf(!SAMPLE)(
  'the taxi sample gives the same store in functions, and in containers on every backend',
  async () => {
    const log = openKafka({ brokers: [broker.address] });
    const dynalite = await startDynalite();
    onTestFinished(() => dynalite.stop());
    const functions = await functionsRig(taxi, { log, dynalite, partitions: 3 });
    const lines = readFileSync(SAMPLE as string, 'utf8')
      .trim()
      .split('\n');
    await functions.produce(
      'taxi-trips',
      lines.map((value) => ({ key: bytes(value.split(',')[0]), value })),
    );
    await functions.drain();
    const rows = await functions.store('cell-profit').range();
    expect(figuresOf(rows)).toEqual(SAMPLE_FIGURES);

    const table = dynamodb({ table: dynalite.newTable(), client: clientFor(dynalite.endpoint), createTable: true });
    for (const backend of [onDisk(), memory(), table]) {
      const streams = await started(taxi, { log, backend, applicationId: `taxi-on-${backend.kind}` });
      await eventually(async () => expect(await streams.store('cell-profit').range()).toEqual(rows), 300);
      await streams.leave();
    }
  },
  300_000,
);

test("three instances share the weather app, from Java's records, and scale from 1 to 3 to 1 under load", async () => {
  const log = openKafka({ brokers: [broker.address] });
  const [stations, readings] = ['weather-stations', 'temperature-values'];
  for (const topic of [stations, readings]) await log.createTopic(topic, { partitions: 3 });
  const ids = [0, 1, 2, 3, 4, 5, 6, 7, 8];
  const keyOf = (id: number) => serdes.int32.serialize(id, { topic: readings, part: 'key' });
  const round = (degrees: number) =>
    ids.map((id) => ({ topic: readings, key: keyOf(id), value: bytes(`;${degrees}`), timestamp: 1 }));
  const compressions = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];
  const places = await javaProduce(
    [
      { steps: ids.map((id) => ({ topic: stations, key: keyOf(id), value: JSON.stringify({ id, name: `S${id}` }) })) },
      ...compressions.map((compression) => ({
        config: { 'compression.type': compression, 'transactional.id': 'readings' },
        steps: ['begin', ...round(1000), ...round(1000), 'abort', 'begin', ...round(2), 'commit'] as const,
      })),
    ],
    [broker.address],
  );
  let count = compressions.length;
  const answersForAll = (streams: Instance, least: number, most = Number.POSITIVE_INFINITY) =>
    eventually(async () => {
      for (const id of ids) {
        for (const path of [`/weather-stations/data/${id}`, `/stores/summaries/${id}`]) {
          const body = await (await streams.get(path, { redirect: 'follow' })).json();
          const summary = body.value ?? body;
          expect(summary).toMatchObject({ stationName: `S${id}`, max: 2, sum: 2 * summary.count });
          expect([summary.count >= least, summary.count <= most]).toEqual([true, true]);
        }
      }
    }, 100);

  const next = () => started(weather, { log, backend: onDisk(), http: { port: 0 } });
  const all = [await next()];
  await answersForAll(all[0], count, count);
  const stopLoad = underLoad(() => produce(log, readings, round(2)).then(() => count++));
  all.push(await next(), await next());
  await balanced(all, 1, 1, 1);
  for (const each of all) await answersForAll(each, count);
  await all[0].leave();
  await balanced(all.slice(1), 1, 2);
  await all[1].leave();
  await stopLoad();
  await answersForAll(all[2], count, count);

  for (const id of ids) {
    const outputs = await readAll(log, 'temperatures-aggregated', places[id].partition);
    expect(outputs.some(({ key }) => Buffer.from(keyOf(id)).equals(key as Uint8Array))).toBe(true);
  }
}, 300_000);
