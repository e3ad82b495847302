import { type DynamoDBClient, paginateScan } from '@aws-sdk/client-dynamodb';
import { kafka } from 'millrace/log/kafka';
import { dynamodb } from 'millrace/stores/dynamodb';
import { clientFor } from '../../test/support/dynamo.js';
import { itemSize, Meter } from '../../test/support/meter.js';
import { type Handler, transactionHandler, updateItemHandler, writeSideBySide } from '../peers/handlers.js';
import { appOf, namesOf } from '../workloads/apps.js';
import { check, checkTopic, Digest } from '../workloads/check.js';
import { type Dataset, recordAt } from '../workloads/records.js';
import { eventFrom } from './events.js';
import { finish, profiled, readJob, Stopwatch } from './protocol.js';
import { deploy, newTableName, withLatency } from './table.js';

export interface FunctionJob {
  readonly peer: 'millrace' | 'update-item' | 'transaction';
  readonly id: string;
  readonly dataset: Dataset;
  /** How many of the dataset's records come before the clock starts. */
  readonly warmUp: number;
  readonly batch: number;
  readonly broker: string;
  readonly endpoint: string;
  /** The meter holds answers back, so a run that counts units is not timed. */
  readonly measure: 'time' | 'units';
}

interface Contender {
  readonly consume: Handler;
  /** Does the work that it has put off, so that the work is paid for. */
  settle?(): Promise<void>;
  check(): Promise<void>;
}

const LATENCY_MS = 5;

const job = readJob<FunctionJob>();
const { dataset } = job;
const names = namesOf(job.id);
const meter = new Meter();
const newClient = (): DynamoDBClient => withLatency(clientFor(job.endpoint), job.measure === 'time' ? LATENCY_MS : 0);
const client = job.measure === 'units' ? meter.watch(newClient()) : newClient();

async function millrace(): Promise<Contender> {
  const log = kafka({ brokers: [job.broker] });
  const functions = await deploy(appOf('count', names), names, log, client);
  return {
    consume: functions.consume,
    settle: functions.fold,
    async check() {
      await functions.check(dataset);
      await checkTopic(dataset, log, names.output);
    },
  };
}

async function byHand(): Promise<Contender> {
  const table = newTableName();
  const unmetered = newClient();
  await dynamodb({ table, client: unmetered, createTable: true }).prepare?.();
  return {
    consume:
      job.peer === 'update-item'
        ? updateItemHandler(client, table)
        : transactionHandler(client, table, (items) => {
            for (const item of items) meter.writeUnits += 2 * Math.ceil(itemSize(item) / 1024);
            return writeSideBySide(unmetered, table, items);
          }),
    async check() {
      const digest = new Digest();
      for await (const { Items = [] } of paginateScan({ client: unmetered }, { TableName: table })) {
        for (const { pk, count, sum } of Items) if (count) digest.add(pk?.S ?? '', { count: count.N, sum: sum?.N });
      }
      check(dataset, digest);
    },
  };
}

const contender = await (job.peer === 'millrace' ? millrace() : byHand());

async function deliver(from: number, to: number): Promise<Stopwatch> {
  const watch = new Stopwatch();
  for (let offset = from; offset < to; offset += job.batch) {
    const event = eventFrom(names.input, offset, Math.min(to, offset + job.batch), (index) => recordAt(dataset, index));
    await watch.time(() => contender.consume(event));
  }
  await watch.time(() => contender.settle?.());
  return watch;
}

await deliver(0, job.warmUp);
meter.reset();
const watch = await profiled(() => deliver(job.warmUp, dataset.records));
const records = dataset.records - job.warmUp;
const units = { writeUnits: meter.writeUnits / records, readUnits: meter.readUnits / records };
await contender.check();
finish(job.measure === 'time' ? watch.rates(records) : units);
