import { MillraceError, messageOf, UnknownTopicError } from '../errors.js';
import { mapBounded } from '../parallel.js';
import type { TaskPlan } from '../plan/plan.js';
import type { TopicPartition } from '../ports/log.js';
import { type Deployment, type Invocation, invocationOf, METADATA_MS, placementOf } from './deployment.js';
import type { Delivered } from './feed.js';
import { runHeadless, runsHeadless } from './headless.js';
import { OWN_GROUP, recordRuns } from './meter.js';
import { tickReportOf } from './registration.js';
import { Runners } from './runners.js';
import { emptyTally, type Tally } from './tally.js';
import { countPartitions, MissingTopicsError } from './topics.js';
import { everyTask, keepUp } from './upkeep.js';

const TASKS_AT_ONCE = 32;

/** A partition of an event that has to be delivered again, from an offset. */
export interface Unfinished extends TopicPartition {
  readonly offset: number;
  /** Why, unless it is for lack of time or an open transaction. */
  readonly error?: unknown;
}

/** Runs an app in short invocations. Nothing that it keeps between them is needed: it only saves reads. */
export class FunctionRuntime {
  private current: { readonly runners: Runners; at: number } | undefined;

  constructor(readonly deployment: Deployment) {}

  /** Processes an event's records, the tasks side by side. It throws only where no task has been touched. */
  async consume(
    event: readonly Delivered[],
    hasTime?: () => boolean,
  ): Promise<{ tally: Tally; unfinished: Unfinished[] }> {
    const tally = emptyTally();
    const { plan } = this.deployment;
    const tasks = new Map<string, { task: TaskPlan; partition: number; own: Delivered[] }>();
    for (const delivered of event) {
      const task = plan.readers.get(delivered.topic)?.task;
      if (!task) {
        const topics = [...plan.readers.keys()].map((topic) => `"${topic}"`).join(', ');
        throw new MillraceError(
          `The event holds records of "${delivered.topic}", and the app reads only ${topics}: remove that event source.`,
        );
      }
      const partition = task.global ? 0 : delivered.partition;
      const name = runsHeadless(plan, task) ? `${delivered.topic}:${partition}` : `${task.name}/${partition}`;
      if (!tasks.get(name)?.own.push(delivered)) tasks.set(name, { task, partition, own: [delivered] });
    }
    if (tasks.size === 0) return { tally, unfinished: [] };

    const [runners, invocation] = await this.begin(hasTime, event);
    const unfinished = await mapBounded([...tasks.values()], TASKS_AT_ONCE, async ({ task, partition, own }) => {
      const left = (offsetOf: (each: Delivered) => number, error?: unknown): Unfinished[] =>
        own.flatMap((each) => {
          const offset = each.records.find((record) => record.offset >= offsetOf(each))?.offset;
          return offset === undefined ? [] : [{ topic: each.topic, partition: each.partition, offset, error }];
        });
      try {
        if (runsHeadless(plan, task)) {
          const placement = { ...runners.placement, globals: runners.globals };
          // Before set-up an output may be missing, and no error handler should hear of that.
          if ((await Promise.all(task.outputs.map(placement.partitionsOf))).includes(undefined))
            await invocation.registration();
          const run = () => runHeadless(placement, task, own[0] as Delivered, invocation.hasTime, tally);
          const { finished, offset } = await run().catch(async (error: unknown) => {
            if (!(error instanceof UnknownTopicError)) throw error;
            // Such a task reads no registration, and after a reset it is that which makes the internal topics.
            await invocation.registration();
            return run();
          });
          return finished ? [] : left(() => offset);
        }
        const { finished, snapshot } = await runners.advance(task, partition, own, invocation, tally);
        const inputs = snapshot.head?.position.inputs ?? [];
        const reached = (each: Delivered): number =>
          inputs.find((input) => input.topic === each.topic && input.partition === each.partition)?.offset ?? 0;
        return finished ? [] : left(reached);
      } catch (error) {
        return left(() => 0, error ?? new MillraceError('A step failed with no error.'));
      }
    });
    await runners.trim();
    this.record(tally);
    return { tally, unfinished: unfinished.flat() };
  }

  /** Processes what is new in the log, for a runtime that gets no events. Upstream tasks go first. */
  async pull(hasTime?: () => boolean): Promise<Tally> {
    const tally = emptyTally();
    const [runners, invocation] = await this.begin(hasTime);
    const { plan } = this.deployment;
    const ownTopics = plan.tasks.some((task) => task.outputs.some((topic) => plan.readers.has(topic)));
    for (let round = 0, before = -1; round < (ownTopics ? plan.tasks.length : 1) && tally.commits > before; round++) {
      before = tally.commits;
      for (const subTopology of plan.tasks) {
        const tasks = everyTask(runners.placement).filter(([task]) => task === subTopology);
        runners.beginBatch();
        await mapBounded(tasks, TASKS_AT_ONCE, async ([task, partition]) => {
          if (invocation.hasTime()) await runners.advance(task, partition, 'log', invocation, tally);
        });
      }
    }
    await runners.trim();
    this.record(tally);
    return tally;
  }

  /** Keeps every task up, and stores what it saw for health checks. It throws if any task failed. */
  async tick(hasTime?: () => boolean): Promise<{ tally: Tally; lag: Record<string, number> }> {
    const { backend, plan, clock, metrics } = this.deployment;
    const tally = emptyTally();
    this.expire();
    const { lag, errors } = await this.begin(hasTime)
      .then(async ([runners, invocation]) => {
        const outcome = await keepUp(runners, invocation, tally);
        await runners.trim();
        return outcome;
      })
      .catch((error: unknown) => ({ lag: {}, errors: [error] }));
    const [error] = errors;
    const missingTopics = error instanceof MissingTopicsError ? error.topics : [];
    const report = {
      at: clock.now(),
      missingTopics,
      lag,
      error: errors.length > 0 ? messageOf(error).slice(0, 1000) : undefined,
    };
    await tickReportOf(backend, plan.app).update((last) => ({
      ...report,
      behindSince: Object.fromEntries(Object.keys(lag).map((name) => [name, last?.behindSince[name] ?? report.at])),
    }));
    this.record(tally);
    if (errors.length > 0) throw error;
    const behind = Object.values(lag).reduce((sum, each) => sum + each, 0);
    metrics?.scope(OWN_GROUP).sensor('info', { 'lag-max': 'max' })?.record(behind);
    return { tally, lag };
  }

  async close(): Promise<void> {
    await this.current?.runners.trim(0);
  }

  private record(tally: Tally): void {
    const { metrics, backend } = this.deployment;
    if (metrics) recordRuns(metrics, backend, tally);
  }

  private expire(): void {
    if (this.current) this.current.at = Number.NEGATIVE_INFINITY;
  }

  private async begin(hasTime?: () => boolean, event: readonly Delivered[] = []): Promise<[Runners, Invocation]> {
    const { plan, log, clock } = this.deployment;
    const beyond = ({ placement }: Runners): Delivered | undefined =>
      event.find(({ topic, partition }) => partition >= (placement.counts.get(topic) ?? 0));
    let { current } = this;
    if (!current || clock.now() - current.at >= METADATA_MS || beyond(current.runners)) {
      const counts = await countPartitions(plan, log);
      const known = current?.runners.placement.counts;
      if (!current || [...counts].some(([topic, count]) => known?.get(topic) !== count)) {
        await this.close();
        current = { runners: new Runners(placementOf(this.deployment, counts)), at: 0 };
      }
      current.at = clock.now();
      this.current = current;
    }
    const { runners } = current;
    const stray = beyond(runners);
    if (stray) {
      const count = runners.placement.counts.get(stray.topic);
      throw new MillraceError(
        `The event holds records of partition ${stray.partition} of "${stray.topic}", which has ${count}: check the cluster.`,
      );
    }
    const invocation = invocationOf(this.deployment, hasTime);
    runners.beginBatch(invocation.hasTime);
    return [runners, invocation];
  }
}
