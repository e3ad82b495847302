import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, StoreUnavailableError } from '../../core/errors.js';
import type { Commit, Position } from '../../core/ports/commit.js';
import type { TaskView } from '../../core/query/source.js';
import { addStats, emptyTally } from '../../core/runtime/tally.js';
import { TaskState } from '../../core/state/task-state.js';
import { TaskStats } from '../../core/task/environment.js';
import { Task } from '../../core/task/task.js';
import type { PartitionPosition } from '../../http/options.js';
import { type Control, within } from '../control.js';
import { type Checkpoint, SCATTERED_COUNTER, toOffsets } from '../position.js';
import { Intake } from './intake.js';
import { type Job, type Seat, samePartition, UPKEEP_MS, type Workplace } from './job.js';
import { openTask } from './opening.js';
import { Publisher } from './publisher.js';
import { Replica } from './replica.js';

const MIB = 1024 * 1024;
/** How long a query waits for a commit that is under way. */
const QUERY_PATIENCE_MS = 5000;
const NEVER = Number.POSITIVE_INFINITY;

/** Runs a task on RocksDB or memory. Reading, processing and committing overlap, with one commit under way at most. */
export class LocalJob implements Job {
  readonly replica: Replica;
  private readonly publisher: Publisher;
  private task!: Task;
  private checkpoint!: Checkpoint;
  private intakes: Intake[] = [];
  /** Never rejects: an error is left in `failure`. */
  private committing: Promise<true> | undefined;
  private failure: { readonly error: unknown } | undefined;
  private counted = new TaskStats();
  private purgeAt = 0;

  constructor(
    private readonly place: Workplace,
    private readonly seat: Seat,
    private readonly control: Control,
  ) {
    this.replica = new Replica(place, seat);
    this.publisher = new Publisher(place, seat, control);
  }

  async run(ready: () => void): Promise<void> {
    const { place, seat, control, replica, publisher } = this;
    try {
      const checkpoint = await openTask(place, seat, { publisher, replica, control });
      if (!checkpoint) return;
      this.checkpoint = checkpoint;
      const state = new TaskState(replica.snapshot, replica.empty);
      this.task = new Task(place, seat.task, seat.partition, state, checkpoint.position);
      this.task.outlet = (outputs) => publisher.collect(outputs);
      if (checkpoint.position.counters[SCATTERED_COUNTER]) await this.announceScattered();
      this.intakes = this.task.inputs.map((queue) => new Intake(place, control, queue));
      ready();
      await this.process();
      if (control.stopping === 'finish') await this.commit();
      await this.settled();
    } finally {
      await this.committing;
      await Promise.allSettled([this.task?.close(), publisher.close()]);
      await replica.close();
    }
  }

  async view(): Promise<TaskView> {
    // Kafka may have the commit already, and a consumer its outputs.
    const current = !this.committing || (await within(QUERY_PATIENCE_MS, this.committing));
    if (!current || this.failure) throw new StoreUnavailableError('A commit has not finished: ask again shortly.');
    return { reader: this.replica.snapshot, position: this.checkpoint.position };
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    this.control.wake();
  }

  positions(): PartitionPosition[] {
    return this.intakes.map(({ queue, endOffset }) => {
      const { offset = 0, time } = this.checkpoint.position.inputs.find((input) => samePartition(input, queue)) ?? {};
      const lag = endOffset === undefined ? undefined : Math.max(0, endOffset - offset);
      return { topic: queue.topic, partition: queue.partition, offset, time, lag };
    });
  }

  private async process(): Promise<void> {
    const { place, control, task, intakes } = this;
    const { commitInterval, poll } = place.runtime;
    let [changed, commitAt, tickAt] = [false, 0, task.keepsTime ? 0 : NEVER];
    while (!control.stopping) {
      if (this.failure) throw this.failure.error;
      const paused = place.paused();
      for (const intake of paused ? [] : intakes) {
        if (!intake.due) continue;
        changed = (await intake.refill()) || changed;
        if (!this.committing) control.progress();
      }
      const now = performance.now();
      const queued = !paused && intakes.some(({ queue }) => queue.size > 0);
      const idleUntil = Math.min(...intakes.map((intake) => intake.settle(now, queued)));
      const taken = queued ? await task.run() : 0;
      changed ||= taken > 0;
      if (!paused && now >= tickAt) {
        await task.tick(intakes.every(({ caughtUp }) => caughtUp));
        [changed, tickAt] = [true, now + poll];
      }
      const full = taken > 0 && task.pendingBytes >= Math.min(8 * MIB, Math.max(MIB, place.cacheBytes() / 2));
      if (full || (changed && now >= commitAt && !this.committing)) {
        await this.commit();
        [changed, commitAt] = [false, performance.now() + commitInterval];
      }
      task.state.shrinkTo(place.cacheBytes());
      if (now >= this.purgeAt) this.purge(now);

      const next = Math.min(
        changed && !this.committing ? commitAt : NEVER,
        paused ? NEVER : tickAt,
        queued ? idleUntil : NEVER,
      );
      // The replies that reads and commits wait for come in only between turns of the event loop.
      await (taken > 0 ? nextTurn() : control.wait(next - performance.now()));
    }
  }

  /** Starts a commit, once the last one has ended. */
  private async commit(): Promise<void> {
    const { task } = this;
    await this.settled();
    if (task.stats.misplaced > this.counted.misplaced) {
      task.counter(SCATTERED_COUNTER, 0).value = 1;
      await this.announceScattered();
    }
    const began = performance.now();
    const commit = await task.commit();
    if (!commit) return;
    this.committing = this.store(commit, began)
      .catch((error: unknown) => this.fail(error))
      .then(() => {
        this.committing = undefined;
        this.control.wake();
        return true;
      });
  }

  private async store(commit: Commit, began: number): Promise<void> {
    const { task, replica } = this;
    const tally = { ...emptyTally(), commits: 1 };
    addStats(tally, task.stats, this.counted);
    this.counted = { ...task.stats };
    const position: Position = { ...commit.position, changelogs: replica.reachAfter(commit.changes) };
    const checkpoint = { ...this.checkpoint, position };
    // Kafka is the truth, so it goes first. What a crash keeps from the backend is replayed from the changelog.
    const { ends, deadLetters } = await this.publisher.publish(commit.changes, toOffsets(checkpoint));
    await replica.apply(commit.changes, position, ends);
    task.state.stored(replica.snapshot);
    this.checkpoint = checkpoint;
    this.control.progress();
    tally.deadLetters += deadLetters;
    task.meter?.committed(began);
    this.place.meter.committed(began, tally);
  }

  private async settled(): Promise<void> {
    await this.committing;
    if (this.failure) throw this.failure.error;
  }

  /** Queries must look in every partition before a key that they would miss is committed. */
  private async announceScattered(): Promise<void> {
    const { place, control } = this;
    while (!place.announceScattered(this.seat.task.name) && !control.stopping) await control.sleep(20);
  }

  private purge(now: number): void {
    const { plan, log, logger } = this.place;
    this.purgeAt = now + UPKEEP_MS;
    for (const { topic, partition, offset } of this.checkpoint.position.inputs) {
      if (offset === 0 || !plan.readers.get(topic)?.input.ref.internal) continue;
      log.truncate(topic, partition, offset).catch((error: unknown) => {
        logger.warn({ topic }, `Could not purge what has been consumed of "${topic}": ${messageOf(error)}`);
      });
    }
  }
}
