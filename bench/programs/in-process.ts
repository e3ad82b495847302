import type { AppConfig, Log } from 'millrace';
import { createHandlers, type KafkaEvent } from 'millrace/lambda';
import { embeddedLog } from 'millrace/log/embedded';
import { memory } from 'millrace/stores/memory';
import { appOf, namesOf } from '../workloads/apps.js';
import { check, checkTopic, Digest } from '../workloads/check.js';
import { fill } from '../workloads/fill.js';
import { MODELS } from '../workloads/models.js';
import { type Dataset, tableRows } from '../workloads/records.js';
import { eachRecord, eventOf } from './events.js';
import { type Figures, finish, profiled, readJob, Stopwatch } from './protocol.js';

export interface InProcessJob {
  readonly peer: 'millrace' | 'loop';
  readonly dataset: Dataset;
  readonly batch: number;
  readonly config?: AppConfig;
}

interface Consumer {
  consume(event: KafkaEvent, topic: string): unknown;
  check(): unknown;
}

const job = readJob<InProcessJob>();
const names = namesOf('bench');

async function millrace(dataset: Dataset, log: Log): Promise<Consumer> {
  await log.createTopic(names.output, { partitions: 1 });
  const { setup, consume } = createHandlers(appOf(dataset.workload, names, job.config), { log, backend: memory() });
  await setup();
  return { consume: (event) => consume(event), check: () => checkTopic(dataset, log, names.output) };
}

function loop(dataset: Dataset): Consumer {
  const emitted: [string, object][] = [];
  const { row = () => {}, record, totals } = MODELS[dataset.workload]((key, value) => emitted.push([key, value]));
  return {
    consume: (event, topic) => (topic === names.table ? eachRecord(event, row) : eachRecord(event, record)),
    check: () => check(dataset, new Digest().addAll(totals ?? emitted)),
  };
}

async function measure(dataset: Dataset): Promise<Figures> {
  const log = embeddedLog();
  await fill(log, dataset, names, 1);
  const consumer = job.peer === 'loop' ? loop(dataset) : await millrace(dataset, log);
  const repartitions = (await log.listTopics()).filter((topic) => topic.endsWith('-repartition'));
  const watch = new Stopwatch();
  await profiled(async () => {
    for (const topic of [names.table, names.input, ...repartitions]) {
      for (let offset = 0, end = 1; offset < end; ) {
        const read = await log.read(topic, 0, offset, { maxRecords: job.batch, maxBytes: 2 ** 22 });
        const event = eventOf(topic, read.records);
        if (read.records.length > 0) await watch.time(() => consumer.consume(event, topic));
        [offset, end] = [read.nextOffset, read.endOffset];
      }
    }
  });
  await consumer.check();
  return watch.rates(dataset.records + tableRows(dataset));
}

const warmUp = Math.ceil(job.dataset.records / 10);
await measure({ ...job.dataset, records: warmUp, keys: Math.min(job.dataset.keys, warmUp) });
finish(await measure(job.dataset));
