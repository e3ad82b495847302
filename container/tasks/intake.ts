import type { LogRecord, ReadResult } from '../../core/ports/log.js';
import { checkNothingLost } from '../../core/runtime/feeder.js';
import type { InputQueue } from '../../core/task/input.js';
import type { Control } from '../control.js';
import { checkReach } from './inputs.js';
import { idleReadMs, type Workplace } from './job.js';

/** Keeps one input of a task supplied. It reads one page ahead, and no further until the task has room for it. */
export class Intake {
  /** The end of the partition at the last read. */
  endOffset: number | undefined;
  private page: ReadResult | undefined;
  private failure: { readonly error: unknown } | undefined;
  /** The rest of the page that is being queued, last first, and the offset after it. */
  private later: (() => LogRecord[])[] = [];
  private pageEnd = 0;
  private behind = true;
  private emptySince: number | undefined;

  constructor(
    private readonly place: Workplace,
    private readonly control: Control,
    readonly queue: InputQueue,
  ) {
    void this.read(queue.nextOffset ?? 0, 0);
  }

  /** Whether `refill` has anything to do. */
  get due(): boolean {
    return this.failure !== undefined || (this.hasRoom && (this.later.length > 0 || this.page !== undefined));
  }

  /** Queues more of what has come, and says whether the input has moved. Starting on a page asks for the next. */
  async refill(): Promise<boolean> {
    if (this.failure) throw this.failure.error;
    const { queue } = this;
    const from = queue.nextOffset;
    // The page's own array may have reached the old heap while it waited, and would take these records there too.
    const records = this.later.length > 0 ? [] : [...this.turnPage()];
    const { bufferedRecordsPerPartition } = this.place.runtime;
    while (this.later.length > 0 && queue.size + records.length < bufferedRecordsPerPartition) {
      for (const record of this.later.pop()?.() ?? []) records.push(record);
    }
    await queue.push(records, this.later.length > 0 ? undefined : this.pageEnd);
    return queue.nextOffset !== from;
  }

  /** Decides whether the task's other inputs wait for this one, and gives the time at which that may change. */
  settle(now: number, othersHaveRecords: boolean): number {
    const { queue } = this;
    const { maxTaskIdle } = this.place.runtime;
    if (queue.size > 0) this.emptySince = undefined;
    else if (othersHaveRecords) this.emptySince ??= now;
    const until = (this.emptySince ?? now) + maxTaskIdle;
    const idles = now < until;
    queue.expectsMore = maxTaskIdle >= 0 && (this.hasMore || idles);
    return idles && this.emptySince !== undefined ? until : Number.POSITIVE_INFINITY;
  }

  get caughtUp(): boolean {
    return !this.hasMore && this.queue.size === 0;
  }

  private get hasRoom(): boolean {
    return this.queue.size < this.place.runtime.bufferedRecordsPerPartition;
  }

  private get hasMore(): boolean {
    return this.behind || this.later.length > 0 || Boolean(this.page?.records.length);
  }

  /** Gives the first records of the page that has come. */
  private turnPage(): LogRecord[] {
    const { records, later = [], startOffset, nextOffset, endOffset } = this.page as ReadResult;
    checkNothingLost(this.place, this.queue, startOffset);
    this.page = undefined;
    this.later = later.toReversed();
    this.pageEnd = nextOffset;
    this.behind = nextOffset < endOffset;
    void this.read(nextOffset, idleReadMs(this.place));
    return records;
  }

  private async read(offset: number, waitMs: number): Promise<void> {
    const { place, control } = this;
    const { topic, partition } = this.queue;
    const began = performance.now();
    try {
      const page = await place.log.read(topic, partition, offset, {
        maxBytes: place.pageBytes(),
        waitMs,
        decodeFirst: 1,
      });
      await checkReach(place, { topic, partition, offset }, page);
      place.meter.polled(began, page.later ? page.nextOffset - offset : page.records.length);
      if (page.records.length > 0) place.noteInput();
      this.page = page;
      this.endOffset = page.endOffset;
    } catch (error) {
      this.failure = { error };
    }
    control.wake();
  }
}
