import { randomBytes } from 'node:crypto';
import type { Log } from 'millrace';
import { kafka } from 'millrace/log/kafka';
import { startDynalite } from '../../test/support/dynamo.js';
import { type Broker, startBroker } from '../../test/support/kafka/server.js';
import { OffsetReader } from './progress.js';

const BROKER_JVM = ['-Xms1g', '-Xmx1g', '-XX:+UseParallelGC'];

export interface Kafka {
  readonly address: string;
  readonly log: Log;
  readonly offsets: OffsetReader;
}

/** The broker that all peers share. It starts when it is first needed. */
export class Servers {
  /** A run that ends after this was cut short, and is not saved. */
  stopped = false;
  private readonly prefix = `bench-${randomBytes(3).toString('hex')}`;
  private names = 0;
  private broker: Broker | undefined;
  private cluster: Kafka | undefined;

  constructor(private readonly address: string | undefined) {}

  get pids(): number[] {
    return this.broker ? [this.broker.pid] : [];
  }

  /** A name for an app or a topic, which no other name contains. */
  newName(): string {
    return `${this.prefix}-${String(++this.names).padStart(4, '0')}`;
  }

  async kafka(): Promise<Kafka> {
    if (this.cluster) return this.cluster;
    // The cleaner would compact one peer's changelog in another's time.
    const config = { 'log.cleaner.backoff.ms': 86_400_000, 'log.segment.delete.delay.ms': 0 };
    if (!this.address) this.broker = await startBroker({ jvmFlags: BROKER_JVM, config });
    const address = this.address ?? this.broker?.address ?? '';
    this.cluster = { address, log: kafka({ brokers: [address] }), offsets: new OffsetReader(address) };
    return this.cluster;
  }

  /** Gives some work a new name, and then deletes the topics that were named after it. */
  async withName<T>(work: (name: string) => Promise<T>): Promise<T> {
    const name = this.newName();
    try {
      return await work(name);
    } finally {
      await this.deleteTopics(name);
    }
  }

  async deleteTopics(name: string): Promise<void> {
    const log = this.cluster?.log;
    for (const topic of (await log?.listTopics()) ?? []) if (topic.includes(name)) await log?.deleteTopic(topic);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await (this.broker ? this.broker.stop() : this.deleteTopics(this.prefix));
    await this.cluster?.log.close();
    await this.cluster?.offsets.close();
  }
}

/** Gives some work a dynalite of its own, so that it finds nothing of an earlier run in memory. */
export async function withDynalite<T>(work: (endpoint: string) => Promise<T>): Promise<T> {
  const dynalite = await startDynalite();
  try {
    return await work(dynalite.endpoint);
  } finally {
    await dynalite.stop();
  }
}
