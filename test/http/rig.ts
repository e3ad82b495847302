import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { embeddedLog } from 'millrace/log/embedded';
import { rocksdb } from 'millrace/stores/rocksdb';
import { startDynalite } from '../support/dynamo.js';
import { functionsRig } from '../support/functions.js';
import { httpApiEvent } from './events.js';

export const BACKENDS = ['memory', 'rocksdb', 'dynamodb'];

/** An app's functions on three partitions, asked as an HTTP API asks them. */
export async function serveFunctions(app, kind) {
  const dynalite = kind === 'dynamodb' ? await startDynalite() : undefined;
  const dir = kind === 'rocksdb' ? await mkdtemp(join(tmpdir(), 'millrace-http-')) : undefined;
  const backend = dir && rocksdb({ dir });
  const log = embeddedLog();
  await log.createTopic('documents', { partitions: 3, config: { 'max.message.bytes': '4000000' } });
  const rig = await functionsRig(app, { dynalite, backend, log, partitions: 3 });
  return {
    ...rig,
    app,
    /** Has rows of key, value, timestamp and perhaps partition processed. */
    async send(topic, rows) {
      await rig.produce(
        topic,
        rows.map(([key, value, timestamp, partition]) => ({ key, value, timestamp, partition })),
      );
      await rig.consume(await rig.nextEvent(topic));
    },
    async get(path, query = rig.query) {
      const { statusCode, headers, body } = await query(httpApiEvent(path));
      return { status: statusCode, text: body, body: /json/.test(headers['content-type']) && JSON.parse(body) };
    },
    async close() {
      await Promise.all([dynalite?.stop(), backend?.close()]);
      if (dir) await rm(dir, { recursive: true });
    },
  };
}
