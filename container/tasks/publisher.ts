import { FencedError, RefusedError } from '../../core/errors.js';
import { transactionalId } from '../../core/plan/names.js';
import type { Output, StoreChanges } from '../../core/ports/commit.js';
import type { Batch, GroupOffset, TransactionalWriter } from '../../core/ports/log.js';
import { Delivery, type Write } from '../../core/runtime/delivery.js';
import { batchesOf, changelogCodecs } from '../../core/runtime/records.js';
import type { ChangelogCodec } from '../../core/state/changelog.js';
import type { Control } from '../control.js';
import { offsetsOf } from './inputs.js';
import type { Seat, Workplace } from './job.js';
import { Outbox } from './outbox.js';

const REBALANCE_PAUSE_MS = 50;

/** Writes a task's commits to Kafka: its outputs, its changelog records and its offsets. */
export class Publisher {
  private readonly codecs: ReadonlyMap<string, ChangelogCodec>;
  private readonly changelogs: ReadonlySet<string>;
  private outbox = new Outbox();
  private writer: TransactionalWriter | undefined;
  /** What the group holds for the task, as long as nobody else has run it. */
  private committed: readonly GroupOffset[] = [];

  constructor(
    private readonly place: Workplace,
    private readonly seat: Seat,
    private readonly control: Control,
  ) {
    this.codecs = changelogCodecs(place.plan, seat.task);
    this.changelogs = new Set([...this.codecs.values()].map(({ topic }) => topic));
  }

  /** Fences the task's last writer, which settles its transaction, and then gives the task's offsets. */
  async takeOver(): Promise<readonly GroupOffset[]> {
    if (this.place.plan.settings.guarantee !== 'at_least_once') await this.takeWriter();
    this.committed = await offsetsOf(this.place, this.seat);
    return this.committed;
  }

  /** Takes outputs for the next commit. */
  collect(outputs: readonly Output[]): void {
    this.outbox.addOutputs(outputs);
  }

  /** Writes what has been collected. Resolves to the new ends of the changelogs, and to the number of dead letters. */
  async publish(changes: readonly StoreChanges[], offsets: readonly GroupOffset[]): Promise<Published> {
    const { outbox } = this;
    this.outbox = new Outbox();
    for (const each of changes) {
      const codec = this.codecs.get(each.store);
      if (codec) outbox.addChanges(codec, this.seat.partition, each);
    }
    const published: Published = { ends: {}, deadLetters: 0 };
    if (this.writer) await this.transact(outbox, offsets, published);
    else await this.send(outbox, offsets, published);
    this.committed = offsets;
    return published;
  }

  async close(): Promise<void> {
    await this.writer?.close();
  }

  private async transact(outbox: Outbox, offsets: readonly GroupOffset[], published: Published): Promise<void> {
    const write = async (batches: readonly Batch[]): Promise<void> => {
      const ends = await this.use((writer) => writer.commit(batches, { group: this.place.plan.app, offsets }));
      this.noteEnds(batches, ends, published);
    };
    try {
      await write(outbox.batches);
    } catch (error) {
      // The commit must stay whole, so what Kafka refuses is searched for in transactions that are aborted.
      const accepted: (readonly Output[])[] = [];
      const search = this.searchAfter(error, outbox, async (some) => {
        if (some.length > 0) await this.use((writer) => writer.rehearse(batchesOf(some)));
        accepted.push(some);
      });
      await search.run();
      await this.checkStillOwner();
      published.deadLetters = search.deadLetters;
      await write(batchesOf(accepted.flat()));
    }
  }

  private async send(outbox: Outbox, offsets: readonly GroupOffset[], published: Published): Promise<void> {
    const { place, control } = this;
    const write = async (batches: readonly Batch[]): Promise<void> => {
      if (batches.length > 0) this.noteEnds(batches, await place.log.send(batches), published);
    };
    try {
      await write(outbox.batches);
    } catch (error) {
      const search = this.searchAfter(error, outbox, (some) => write(batchesOf(some)));
      await search.recover(error);
      published.deadLetters = search.deadLetters;
    }
    for (const until = performance.now() + place.runtime.sessionTimeout; ; ) {
      try {
        return await place.commitOffsets(offsets);
      } catch (error) {
        // The group takes no offsets in the middle of a rebalance. A last commit waits too, or it would be done twice.
        if (!(error instanceof FencedError) || control.stopping === 'drop' || performance.now() > until) throw error;
        await place.clock.sleep(REBALANCE_PAUSE_MS);
      }
    }
  }

  /** The search for the records that Kafka has refused. It throws any other error. */
  private searchAfter(error: unknown, outbox: Outbox, write: Write): Delivery {
    if (!(error instanceof RefusedError)) throw error;
    const { records, skippable } = outbox.unpack();
    if (records.length === 0) throw error;
    return new Delivery(this.place, records, skippable, write);
  }

  /** A refusal spends a writer, so another is taken. */
  private async use<T>(write: (writer: TransactionalWriter) => Promise<T>): Promise<T> {
    try {
      return await write(this.writer as TransactionalWriter);
    } catch (error) {
      if (error instanceof RefusedError) await this.takeWriter();
      throw error;
    }
  }

  private async takeWriter(): Promise<void> {
    const { plan, log } = this.place;
    this.writer = await log.transactionalWriter(transactionalId(plan.app, this.seat.task.name, this.seat.partition));
  }

  /** Taking a new writer would also fence a rightful successor, whose commits this one knows nothing of. */
  private async checkStillOwner(): Promise<void> {
    const text = (offsets: readonly GroupOffset[]): string =>
      offsets
        .map(({ topic, offset, metadata }) => `${topic} ${offset} ${metadata}`)
        .sort()
        .join();
    if (text(await offsetsOf(this.place, this.seat)) === text(this.committed)) return;
    throw new FencedError('Another thread has taken the task over.');
  }

  private noteEnds(batches: readonly Batch[], ends: readonly number[], published: Published): void {
    for (const [index, { topic }] of batches.entries()) {
      if (this.changelogs.has(topic)) published.ends[topic] = ends[index] as number;
    }
  }
}

interface Published {
  readonly ends: Record<string, number>;
  deadLetters: number;
}
