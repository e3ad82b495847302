import { fingerprintOf, fits, taskShape } from '../../core/plan/shape.js';
import { misfit } from '../../core/runtime/setup.js';
import type { StoreSpec } from '../../core/state/spec.js';
import type { Control } from '../control.js';
import { type Checkpoint, fromOffsets, inferCounters, newToken, toOffsets } from '../position.js';
import { startsOf } from './inputs.js';
import type { Seat, Workplace } from './job.js';
import type { Publisher } from './publisher.js';
import type { Replica } from './replica.js';
import { refuseBlank, refuseShared, refuseStrangeApp } from './strangers.js';

/** Takes a task over, and brings its local state to its last commit. Gives undefined when it is stopped first. */
export async function openTask(
  place: Workplace,
  seat: Seat,
  { publisher, replica, control }: { publisher: Publisher; replica: Replica; control: Control },
): Promise<Checkpoint | undefined> {
  const { app } = place.plan;
  // 1. Fence the last owner, and read what it committed.
  const offsets = await publisher.takeOver();
  const found = fromOffsets(offsets);
  const fingerprint = fingerprintOf(taskShape(seat.task, place.counts));
  refuseShared(app, found);
  if (found.token === undefined) await refuseStrangeApp(place);
  if (!fits(found.fingerprint, fingerprint)) throw misfit(app, []);
  const inputs = await startsOf(place, seat, found.position.inputs);

  // 2. Replay what the changelogs hold beyond the local state.
  const token = found.token ?? newToken();
  const counters = { ...found.position.counters };
  await replica.open(token);
  await replica.restore(found.position, control, (changes) => {
    refuseBlank(app, offsets);
    if (found.token === undefined)
      inferCounters(counters, place.plan.stores.get(changes.store)?.spec as StoreSpec, changes);
  });
  if (control.stopping) return undefined;

  // 3. Commit the start, so that no state is ever without its offsets and its token.
  const position = { ...found.position, inputs, counters, changelogs: replica.changelogs };
  const checkpoint = { position, fingerprint, token };
  if (found.token === undefined || found.fingerprint !== fingerprint || offsets.length < inputs.length) {
    await publisher.publish([], toOffsets(checkpoint));
  }
  await replica.apply([], position);
  return checkpoint;
}
