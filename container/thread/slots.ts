import { ConflictError, StoreUnavailableError } from '../../core/errors.js';
import { taskCount } from '../../core/plan/partitions.js';
import { Runners } from '../../core/runtime/runners.js';
import type { Control } from '../control.js';
import { parseTaskKey, type TaskKey } from '../group/protocol.js';
import { answer, type StateAnswer, type StateRequest } from '../queries/requests.js';
import { isDamage } from '../tasks/faults.js';
import { idOf, type Job, type Seat, type Workplace } from '../tasks/job.js';
import { LocalJob } from '../tasks/local.js';
import { SharedJob } from '../tasks/shared.js';
import { StandbyJob } from '../tasks/standby.js';
import type { TaskMetadata } from '../types.js';
import { Slot, type SlotEvents } from './slot.js';

type Role = Slot['role'];

/** The tasks that one thread holds. */
export class Slots {
  private readonly slots = new Map<TaskKey, Slot>();
  private readonly runners: Runners;

  constructor(
    private readonly place: Workplace,
    private readonly events: SlotEvents,
  ) {
    this.runners = new Runners(place);
  }

  get all(): Slot[] {
    return [...this.slots.values()];
  }

  /** The tasks in a role, and in one of some phases. */
  keys(role: Role, ...phases: Slot['phase'][]): TaskKey[] {
    return [...this.slots].filter(([, slot]) => slot.role === role && phases.includes(slot.phase)).map(([key]) => key);
  }

  describe(role: Role): TaskMetadata[] {
    return this.all
      .filter((slot) => slot.role === role)
      .map(({ seat, phase, job }) => ({
        id: idOf(seat),
        state: phase === 'running' ? phase : 'restoring',
        positions: job?.positions?.() ?? [],
      }));
  }

  /** Lets go of the tasks that are not in `wanted` in their present role, each after a last commit. */
  async keepOnly(wanted: ReadonlyMap<TaskKey, Role>): Promise<void> {
    const { backend, plan, meter } = this.place;
    const leaving = [...this.slots].filter(([key, { role, phase }]) => wanted.get(key) !== role || phase === 'ended');
    await Promise.all(
      leaving.map(async ([key, slot]) => {
        await slot.stop('finish');
        if (!this.slots.delete(key)) return;
        meter.closed(slot.seat);
        // State on a disk is kept for a while, in case the task comes back. Memory is too dear for that.
        if (wanted.has(key) || backend.shared || backend.storedTasks) return;
        await backend.open({ app: plan.app, task: slot.seat.task.name, partition: slot.seat.partition }).destroy();
      }),
    );
  }

  /** Starts the tasks that are new. One that this version of the app does not have waits for a leader that agrees. */
  add(wanted: ReadonlyMap<TaskKey, Role>): void {
    const { place } = this;
    for (const [key, role] of wanted) {
      const { name, partition } = parseTaskKey(key);
      const task = place.plan.tasks.find((each) => each.name === name);
      if (this.slots.has(key) || !task || partition >= taskCount(task, place.counts)) continue;
      const seat = { task, partition };
      place.meter.opened();
      this.slots.set(key, new Slot(place, seat, role, (control) => this.jobFor(seat, role, control), this.events));
    }
  }

  /** Abandons what the active tasks have not committed, since others may have them by now. */
  async drop(): Promise<void> {
    await Promise.all(this.all.filter(({ role }) => role === 'active').map((slot) => slot.stop('drop')));
  }

  async read(request: StateRequest): Promise<StateAnswer> {
    const slot = this.slots.get(request.task);
    const job = slot?.phase === 'running' && !slot.control.stopping ? slot.job : undefined;
    if (!job?.view) throw restoring();
    try {
      return await answer(await job.view(), request);
    } catch (error) {
      if (isDamage(error)) job.fail?.(error);
      throw isDamage(error) || error instanceof ConflictError ? restoring() : error;
    }
  }

  private jobFor(seat: Seat, role: Role, control: Control): Job {
    const { place } = this;
    if (place.backend.shared) return new SharedJob(place, seat, control, this.runners);
    return role === 'active' ? new LocalJob(place, seat, control) : new StandbyJob(place, seat, control);
  }
}

export function restoring(): StoreUnavailableError {
  return new StoreUnavailableError('A partition of the store is being restored, or is moving: ask again shortly.');
}
