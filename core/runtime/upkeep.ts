import { messageOf } from '../errors.js';
import { mapBounded, upTo } from '../parallel.js';
import { taskCount } from '../plan/partitions.js';
import type { TaskPlan } from '../plan/plan.js';
import type { InputQueue } from '../task/input.js';
import type { Invocation, Placement } from './deployment.js';
import { isolationOf } from './feeder.js';
import { runsHeadless } from './headless.js';
import { registrationOf } from './registration.js';
import type { Runners } from './runners.js';
import type { Tally } from './tally.js';

/** A task that has not committed for this long has its whole tail folded, so that cold reads of it are short. */
const QUIET_MS = 60_000;
const TASKS_AT_ONCE = 8;

/** Every task of the app, as sub-topology and partition. */
export function everyTask({ plan, counts }: Placement): [TaskPlan, number][] {
  return plan.tasks.flatMap((task) =>
    upTo(taskCount(task, counts)).map((partition): [TaskPlan, number] => [task, partition]),
  );
}

/** Does for each task what no event will: sends what is unsent, runs the wall clock, folds, and purges. */
export async function keepUp(
  runners: Runners,
  invocation: Invocation,
  tally: Tally,
): Promise<{ lag: Record<string, number>; errors: unknown[] }> {
  const { placement } = runners;
  const lag: Record<string, number> = {};
  const errors: unknown[] = [];
  const tasks = everyTask(placement).filter(([task]) => !runsHeadless(placement.plan, task));
  // Where time runs out, the next tick starts elsewhere, so that every task has its turn.
  const first = (Math.floor(placement.clock.now() / QUIET_MS) * 61) % Math.max(1, tasks.length);
  await mapBounded([...tasks.slice(first), ...tasks.slice(0, first)], TASKS_AT_ONCE, async ([task, partition]) => {
    if (!invocation.hasTime()) return;
    try {
      Object.assign(lag, await keepUpTask(runners, task, partition, invocation, tally));
    } catch (error) {
      errors.push(error);
    }
  });
  return { lag, errors };
}

/** Resolves to the task's lag, by `topic-partition`. */
export async function keepUpTask(
  runners: Runners,
  plan: TaskPlan,
  partition: number,
  invocation: Invocation,
  tally: Tally,
): Promise<Record<string, number>> {
  const { placement } = runners;
  const { turn, lags } = await runners.of(plan, partition).take(invocation, tally, async (turn) => {
    const lags = await Promise.all(turn.task.inputs.map((queue) => lagOf(placement, queue)));
    await turn.task.tick(lags.every((lag) => lag === 0));
    return { turn, lags };
  });
  const { head } = turn.snapshot;
  const quiet = head !== undefined && placement.clock.now() - head.committedAt >= QUIET_MS;
  await runners.tidy(turn, { scope: quiet ? 'all' : 'due', hasTime: invocation.hasTime });

  for (const { topic, partition: number, offset } of head?.position.inputs ?? []) {
    if (!placement.plan.readers.get(topic)?.input.ref.internal) continue;
    // A reset may have made the topic anew since the head was read, and then its records are not the ones consumed.
    if ((await registrationOf(placement.backend, placement.plan.app).read())?.generation !== head?.generation) break;
    await placement.log.truncate(topic, number, offset).catch((error: unknown) => {
      placement.logger.warn({ topic }, `Could not purge what has been consumed of "${topic}": ${messageOf(error)}`);
    });
  }
  const named = turn.task.inputs.map(
    (queue, index) => [`${queue.topic}-${queue.partition}`, lags[index] ?? 0] as const,
  );
  return Object.fromEntries(named.filter(([, lag]) => lag > 0));
}

/** Moves past transaction markers on the way, so that their expiry is never taken for lost input. */
async function lagOf({ log, plan }: Placement, queue: InputQueue): Promise<number> {
  const from = queue.nextOffset;
  const options = { maxRecords: 1, maxBytes: 1024, ...isolationOf(plan, queue) };
  const read = await log.read(queue.topic, queue.partition, from ?? 0, options);
  const next = read.records[0]?.offset ?? read.nextOffset;
  if (from !== undefined && from >= read.startOffset && read.records.length === 0) await queue.push([], next);
  return Math.max(0, read.endOffset - next);
}
