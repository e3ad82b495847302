import { once } from 'node:events';
import type { Guarantee } from 'millrace';
import { Streams } from 'millrace/container';
import { kafka } from 'millrace/log/kafka';
import { rocksdb } from 'millrace/stores/rocksdb';
import { appOf, type Names } from '../workloads/apps.js';
import type { Workload } from '../workloads/records.js';
import { profiled, readJob } from './protocol.js';

/** What every peer's process is given. */
export interface ContainerJob extends Names {
  readonly workload: Workload;
  readonly broker: string;
  readonly stateDir: string;
  readonly guarantee: Guarantee;
  readonly commitMs: number;
  readonly cacheBytes: number;
}

const job = readJob<ContainerJob>();
const app = appOf(job.workload, job, { guarantee: job.guarantee, cacheMaxBytes: job.cacheBytes });
const streams = new Streams(app, {
  log: kafka({ brokers: [job.broker] }),
  backend: rocksdb({ dir: job.stateDir }),
  commitInterval: job.commitMs,
});
const stopping = once(process, 'SIGTERM');
await profiled(() => streams.start().then(() => Promise.race([stopping, streams.stopped()])));
await streams.close({ groupMembership: 'leave' });
process.exit(0);
