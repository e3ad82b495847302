import { createHandlers, type Handlers } from 'millrace/lambda';
import { embeddedLog } from 'millrace/log/embedded';
import { dynamodb } from 'millrace/stores/dynamodb';
import { clientFor } from '../../test/support/dynamo.js';
import { Meter } from '../../test/support/meter.js';
import { appOf, namesOf } from '../workloads/apps.js';
import { customerKey, recordAt, type Total } from '../workloads/records.js';
import { eventFrom } from './events.js';
import { finish, readJob } from './protocol.js';
import { deploy, get } from './table.js';

const KEYS = 100;

const { endpoint } = readJob<{ endpoint: string }>();
const names = namesOf('bench');
const app = appOf('count', names);
const writer = await deploy(app, names, embeddedLog(), clientFor(endpoint));
const meter = new Meter();
const backend = dynamodb({ table: writer.table, client: meter.watch(clientFor(endpoint)) });
const reader: Handlers = createHandlers(app, { backend });

async function commit(from: number, to: number): Promise<void> {
  const dataset = { workload: 'count', keys: KEYS, records: to, everyKey: true } as const;
  await writer.consume(eventFrom(names.input, from, to, (index) => recordAt(dataset, index)));
}

async function roundTrips(key: number, count: number): Promise<number> {
  meter.reset();
  const { value } = await get<{ value: Total }>(reader, `/stores/totals/${customerKey(key)}`);
  if (value.count !== count) throw new Error(`The query gave a count of ${value.count}, and should give ${count}.`);
  return meter.roundTrips;
}

// Keys below 10 are in the tail, and the others only in their entries.
await commit(0, KEYS);
await writer.fold();
await commit(KEYS, KEYS + 10);
const cold = await roundTrips(50, 1);
const warmEntry = await roundTrips(51, 1);
const warmTail = await roundTrips(1, 2);
await commit(KEYS + 10, KEYS + 20);
finish({ cold, warmEntry, warmTail, afterCommit: await roundTrips(52, 1) });
