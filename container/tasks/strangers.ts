import { StateMismatchError } from '../../core/errors.js';
import { mapBounded, upTo } from '../../core/parallel.js';
import { taskCount } from '../../core/plan/partitions.js';
import type { GroupOffset } from '../../core/ports/log.js';
import { changelogCodecs } from '../../core/runtime/records.js';
import { NO_STATE } from '../../core/runtime/reset.js';
import { fromOffsets } from '../position.js';
import { offsetsOf } from './inputs.js';
import type { Seat, Workplace } from './job.js';

/* State that a container on a local backend has not written, and must not build on. */

const REQUESTS_IN_FLIGHT = 8;
const surveys = new WeakMap<Workplace, Promise<void>>();

export function areBlank(offsets: readonly GroupOffset[]): boolean {
  return offsets.every(({ metadata }) => metadata === NO_STATE);
}

export function refuseShared(app: string, offsets: readonly GroupOffset[]): void {
  if (fromOffsets(offsets).shared) throw strange(app, 'is in DynamoDB');
}

/** For a task whose changelogs hold records. */
export function refuseBlank(app: string, offsets: readonly GroupOffset[]): void {
  if (areBlank(offsets)) throw strange(app, 'is in its changelogs, and its group has no offsets to go with it');
}

/**
 * For a task with no offsets. Its own changelogs may be empty by chance, and its first commit would then make a
 * stranger's state in the other tasks look like a container's. A thread asks once.
 */
export function refuseStrangeApp(place: Workplace): Promise<void> {
  const done = surveys.get(place) ?? survey(place);
  surveys.set(place, done);
  done.catch(() => surveys.delete(place));
  return done;
}

async function survey(place: Workplace): Promise<void> {
  // A container commits offsets before any changelog record, so reading them in this order never blames a sibling.
  const seat = await seatWithState(place);
  if (!seat) return;
  const offsets = await offsetsOf(place, seat);
  refuseShared(place.plan.app, offsets);
  refuseBlank(place.plan.app, offsets);
}

async function seatWithState({ plan, log, counts }: Workplace): Promise<Seat | undefined> {
  for (const task of plan.tasks.filter(({ global }) => !global)) {
    for (const { topic } of changelogCodecs(plan, task).values()) {
      const spans = await mapBounded(upTo(taskCount(task, counts)), REQUESTS_IN_FLIGHT, (each) =>
        log.offsets(topic, each),
      );
      const partition = spans.findIndex(({ startOffset, endOffset }) => endOffset > startOffset);
      if (partition >= 0) return { task, partition };
    }
  }
  return undefined;
}

function strange(app: string, where: string): StateMismatchError {
  return new StateMismatchError(
    `The state of "${app}" ${where}. Move it here with "millrace migrate", or start afresh with "millrace reset".`,
  );
}
