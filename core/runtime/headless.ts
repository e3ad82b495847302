import { type Plan, type TaskPlan, writersOf } from '../plan/plan.js';
import { START } from '../ports/commit.js';
import { MemoryState } from '../state/memory-state.js';
import { TaskState } from '../state/task-state.js';
import type { GlobalStores } from '../task/operator.js';
import { Task } from '../task/task.js';
import type { Placement } from './deployment.js';
import { type Delivered, feed } from './feed.js';
import { sendPlainly } from './sender.js';
import { addStats, type Tally } from './tally.js';

/** Whether a task has nothing to keep, given that its steps are deterministic: no store, no clock, and no marks. */
export function needsNoHead(plan: Plan, task: TaskPlan): boolean {
  const readsOwnOutput = task.inputs.some(({ topic }) =>
    writersOf(plan, topic).some((writer) => writer !== task || task.outputs.includes(topic)),
  );
  return task.stores.length === 0 && !readsOwnOutput && !task.nodes.some((node) => node.custom);
}

/** A transaction needs a head, whose sequence its marker counts. */
export function runsHeadless(plan: Plan, task: TaskPlan): boolean {
  const { deterministic, guarantee } = plan.settings;
  return deterministic && guarantee !== 'exactly_once_v2' && needsNoHead(plan, task);
}

/** Runs an event's records through a task that keeps nothing. A retry gives the same outputs, with the same ids. */
export async function runHeadless(
  placement: Placement & { readonly globals: GlobalStores },
  plan: TaskPlan,
  delivered: Delivered,
  hasTime: () => boolean,
  tally: Tally,
): Promise<{ finished: boolean; offset: number }> {
  const state = new TaskState(new MemoryState(), true);
  const task = new Task({ ...placement, idsFromOffsets: true }, plan, delivered.partition, state, START);
  let offset = 0;
  const send = async (): Promise<void> => {
    const commit = await task.commit();
    if (!commit) return;
    tally.deadLetters += await sendPlainly(placement, commit.outputs, commit.outputs.length);
    offset = commit.position.inputs[0]?.offset ?? 0;
  };
  const finished = await feed(placement, task, {
    source: [delivered],
    merges: false,
    generation: 0,
    hasTime,
    between: send,
  });
  await send();
  addStats(tally, task.stats);
  return { finished, offset };
}
