import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { serdes } from 'millrace';
import { kafka } from 'millrace/log/kafka';
import { expect, onTestFinished, test } from 'vitest';
import { brokers } from '../support/broker.js';
import { startDynalite } from '../support/dynamo.js';
import { startWorker } from './workerd.js';

// Old timestamps beside transaction markers would roll the broker's segments, and one read ends with its segment.
const line = (text) => ({ key: null, value: Buffer.from(text), timestamp: Date.now() });

/** Gives the example's app and topics names of their own, since the broker may be shared. */
const renamed = (prefix, guarantee) => ({
  name: 'renamed',
  setup(bundler) {
    bundler.onLoad({ filter: /wordcount\/app\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8')
        .replace(/'(lines|word-counts|wordcount)'/g, `'${prefix}-$1'`)
        .replace('expose:', `config: { guarantee: '${guarantee}' }, expose:`),
    }));
  },
});

test.each(['at_least_once', 'exactly_once_v2'])(
  'the example Worker pulls from Kafka and produces to it (%s)',
  async (guarantee) => {
    const prefix = `edge-${randomUUID().slice(0, 8)}`;
    const log = kafka({ brokers: brokers() });
    const dynalite = await startDynalite();
    onTestFinished(() => Promise.all([log.close(), dynalite.stop()]));
    await log.createTopic(`${prefix}-lines`, { partitions: 2 });
    const variables = {
      AWS_REGION: 'us-east-1',
      AWS_ENDPOINT_URL: dynalite.endpoint,
      AWS_ACCESS_KEY_ID: 'offline',
      AWS_SECRET_ACCESS_KEY: 'offline',
      AWS_EC2_METADATA_DISABLED: 'true',
      KAFKA_BOOTSTRAP_SERVERS: brokers().join(),
      MILLRACE_TABLE: dynalite.newTable(),
      MILLRACE_TOKEN: 's3cret',
    };
    const worker = await startWorker('examples/edge/worker.ts', variables, {
      nodeCompat: true,
      plugins: [renamed(prefix, guarantee)],
    });
    onTestFinished(worker.close);

    const pulled = async () => {
      // Two at once, as when a pull outlasts its minute.
      const outcomes = await Promise.all([worker.scheduled(), worker.scheduled()]);
      const response = await fetch(`${worker.url}/stores/counts`, { headers: { authorization: 'Bearer s3cret' } });
      const { items = [] } = await response.json();
      return { outcomes, ...Object.fromEntries(items.map(({ key, value }) => [key, value])) };
    };
    const produced = async () => {
      const reads = await Promise.all([0, 1].map((partition) => log.read(`${prefix}-word-counts`, partition, 0)));
      const records = reads.flatMap(({ records }) => records);
      return Object.fromEntries(
        records.map(({ key, value }) => [Buffer.from(key).toString(), serdes.int64.deserialize(value)]),
      );
    };
    const outcomes = ['ok', 'ok'];
    for (const [compression, text] of Object.entries({ gzip: 'the', snappy: 'mill', lz4: 'the', zstd: 'race' })) {
      const producer = kafka({ brokers: brokers(), compression });
      await producer.append(`${prefix}-lines`, 0, [line(text)]).finally(() => producer.close());
    }
    await expect.poll(pulled, { timeout: 50_000 }).toEqual({ outcomes, the: 2, mill: 1, race: 1 });
    await log.append(`${prefix}-lines`, 1, [line('the mill wheel')]);
    const totals = { the: 3, mill: 2, race: 1, wheel: 1 };
    await expect.poll(pulled, { timeout: 50_000 }).toEqual({ outcomes, ...totals });
    await expect.poll(produced, { timeout: 20_000 }).toEqual(totals);
    expect(worker.output()).not.toMatch(/error/i);
  },
);
