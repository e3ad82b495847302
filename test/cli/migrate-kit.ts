import { createHandlers } from 'millrace/lambda';
import { embeddedLog } from 'millrace/log/embedded';
import { expect } from 'vitest';
import { replacing } from '../functions/apps.js';
import { readAll } from '../log/fixtures.js';
import { eventOf } from '../support/kafka-event.js';
import { operate, sharedMemory, silent, tallying, write } from './operate-kit.js';

export const REPARTITION = 'app-by-word-repartition';

export async function deployed(
  app = tallying('app'),
  { backend = sharedMemory(), topics = ['in'], partitions = 1 } = {},
) {
  const log = embeddedLog();
  for (const topic of topics) await log.createTopic(topic, { partitions });
  const kit = operate(app, log, backend);
  await kit.setup();
  return { ...kit, app, log, backend };
}

/** Functions that stopped with a record and two resends waiting, a commit unsent, and an old value last in the changelog. */
export async function untidy() {
  const kit = await deployed();
  const { app, log, backend, run, deliver } = kit;
  await write(log, 'in', ['a', 'a']);
  await deliver('in');
  await deliver(REPARTITION, 1);
  await run();
  await write(log, 'in', ['b']);
  await deliver('in');
  await log.append(REPARTITION, 0, (await readAll(log, REPARTITION)).slice(1));
  await log.append('app-all-words-changelog', 0, (await readAll(log, 'app-all-words-changelog')).slice(0, 1));
  await write(log, 'in', ['c', 'a']);
  const cut = replacing(log, 'send', () => Promise.reject(new Error('No network')));
  const event = eventOf({ topic: 'in', partition: 0, records: (await readAll(log, 'in')).slice(3, 4) });
  await expect(createHandlers(app, { log: cut, backend, logger: silent }).consume(event)).rejects.toThrow(/No network/);
  return kit;
}

/** What `untidy` comes to once all is processed. */
export const UNTIDY = { a: 3, b: 1, c: 1 };
