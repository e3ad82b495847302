import { FencedError, messageOf } from '../../core/errors.js';
import { Control } from '../control.js';
import { isDamage, mayPass, pauseAfter } from '../tasks/faults.js';
import { idOf, type Job, type Seat, type Workplace } from '../tasks/job.js';

/** Damage that comes back so often is the disk's. */
const RESTORES = 3;

export interface SlotEvents {
  changed(): void;
  /** Another writer has the task, so the group must say whose it is. */
  fenced(): void;
  failed(error: unknown): void;
}

/** A task that a thread has been given. It opens the task again, from its last commit, after each fault that can pass. */
export class Slot {
  readonly control = new Control();
  phase: 'restoring' | 'running' | 'ended' = 'restoring';
  job: Job | undefined;
  private readonly done: Promise<void>;

  constructor(
    private readonly place: Workplace,
    readonly seat: Seat,
    readonly role: 'active' | 'standby',
    private readonly makeJob: (control: Control) => Job,
    private readonly events: SlotEvents,
  ) {
    this.done = this.supervise()
      .catch((error: unknown) => events.failed(error))
      .then(() => this.enter('ended'));
  }

  stop(how: 'finish' | 'drop'): Promise<void> {
    this.control.stop(how);
    return this.done;
  }

  private async supervise(): Promise<void> {
    const { place, seat, control } = this;
    const task = idOf(seat);
    for (let failures = 0, restores = 0; !control.stopping; ) {
      const began = Date.now();
      try {
        this.job = this.makeJob(control);
        return await this.job.run(() => this.enter('running'));
      } catch (error) {
        this.enter('restoring');
        const cause = messageOf(error);
        if (error instanceof FencedError) {
          place.logger.warn({ task }, `Task ${task} drops what it had not committed. ${cause}`);
          this.phase = 'ended';
          return this.events.fenced();
        }
        if (isDamage(error) && ++restores <= RESTORES) {
          place.logger.warn({ task, cause }, `The local state of task ${task} is damaged, and is restored afresh.`);
          await place.backend.open({ app: place.plan.app, task: seat.task.name, partition: seat.partition }).destroy();
          continue;
        }
        if (!mayPass(error)) throw error;
        place.logger.warn({ task }, `Task ${task} goes back to its last commit. ${cause}`);
        failures = control.progressAt > began ? 1 : failures + 1;
        await control.sleep(pauseAfter(failures));
      }
    }
  }

  private enter(phase: Slot['phase']): void {
    this.phase = phase;
    this.events.changed();
  }
}
