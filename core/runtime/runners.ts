import { MillraceError, messageOf } from '../errors.js';
import type { TaskPlan } from '../plan/plan.js';
import type { Snapshot, TidyOptions } from '../ports/backend.js';
import type { GlobalStores } from '../task/operator.js';
import { type Invocation, invocationOf, type Placement } from './deployment.js';
import { type Feed, feed } from './feed.js';
import { GlobalView } from './global-view.js';
import { TaskRunner, type Turn } from './runner.js';
import { emptyTally, type Tally } from './tally.js';

/** A commit is made once it holds this much, which bounds memory and the size of a delta. */
const COMMIT_BYTES = 8 * 1024 * 1024;
/** Tasks that stay warm in one process. */
const WARM_TASKS = 256;

/** The tasks that one process runs on a shared backend, and the cache that they divide. */
export class Runners {
  readonly globals: GlobalStores;
  private readonly runners = new Map<string, TaskRunner>();
  private batch = 0;
  private hasTime: () => boolean = () => true;

  constructor(readonly placement: Placement) {
    const views = new Map(
      placement.plan.tasks
        .filter((task) => task.global)
        .flatMap((task) => {
          const view = new GlobalView(
            placement,
            () => this.batch,
            () => this.catchUp(task),
          );
          return task.stores.map((store) => [store, view] as const);
        }),
    );
    this.globals = { reader: (store) => views.get(store) as GlobalView };
  }

  /** Says that new input has been taken, so that a miss in a global table is checked against the log again. */
  beginBatch(hasTime: () => boolean = this.hasTime): void {
    this.batch++;
    this.hasTime = hasTime;
  }

  of(task: TaskPlan, partition: number): TaskRunner {
    const name = `${task.name}/${partition}`;
    const runner = this.runners.get(name) ?? new TaskRunner(this.placement, task, partition, this.globals);
    this.runners.delete(name);
    this.runners.set(name, runner);
    return runner;
  }

  /** Processes and commits what a task is owed, and then folds its tail if that is due. */
  async advance(
    task: TaskPlan,
    partition: number,
    source: Feed['source'],
    invocation: Invocation,
    tally: Tally,
  ): Promise<{ finished: boolean; snapshot: Snapshot }> {
    const { hasTime } = invocation;
    const { finished, turn } = await this.of(task, partition).take(invocation, tally, async (turn) => {
      const between = async (): Promise<void> => {
        if (turn.task.pendingBytes >= Math.min(COMMIT_BYTES, Math.max(this.cacheShare, COMMIT_BYTES / 8)))
          await turn.commit();
        turn.task.state.shrinkTo(this.cacheShare);
      };
      const { generation } = turn.registration;
      const merges = !task.global && task.inputs.length > 1;
      return {
        turn,
        finished: await feed(this.placement, turn.task, { source, merges, generation, hasTime, between }),
      };
    });
    await this.tidy(turn, { scope: 'due', hasTime });
    return { finished, snapshot: turn.snapshot };
  }

  /** 6. Folds. The commits are safe whatever becomes of this, so a failure only waits for the next try. */
  async tidy({ task, snapshot }: Turn, options: TidyOptions): Promise<void> {
    task.state.shrinkTo(this.cacheShare);
    await snapshot.tidy(options).catch((error: unknown) => {
      const fields = { task: task.plan.name, partition: task.partition };
      this.placement.logger.warn(fields, `A fold failed, and will be tried again: ${messageOf(error)}`);
    });
  }

  /** Lets go of a task that another process runs from now on. */
  async release(task: TaskPlan, partition: number): Promise<void> {
    const runner = this.of(task, partition);
    this.runners.delete(`${task.name}/${partition}`);
    await runner.close();
  }

  /** Lets go of all but the tasks that were used last. */
  async trim(keep: number = WARM_TASKS): Promise<void> {
    for (const [name, runner] of this.runners) {
      if (this.runners.size <= keep) return;
      this.runners.delete(name);
      await runner.close();
    }
  }

  private get cacheShare(): number {
    const stateful = [...this.runners.values()].filter(({ plan }) => plan.stores.length > 0);
    return this.placement.plan.settings.cacheMaxBytes / Math.max(1, stateful.length);
  }

  private async catchUp(task: TaskPlan): Promise<Snapshot> {
    const invocation = invocationOf(this.placement, this.hasTime);
    const { finished, snapshot } = await this.advance(task, 0, 'log', invocation, emptyTally());
    if (finished) return snapshot;
    throw new MillraceError(`The global table of "${task.name}" is still loading. The retry goes on from here.`);
  }
}
