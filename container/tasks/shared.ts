import { FencedError } from '../../core/errors.js';
import { mappingGroup } from '../../core/plan/names.js';
import type { Snapshot } from '../../core/ports/backend.js';
import { START } from '../../core/ports/commit.js';
import { invocationOf } from '../../core/runtime/deployment.js';
import { runsHeadless } from '../../core/runtime/headless.js';
import type { Runners } from '../../core/runtime/runners.js';
import { emptyTally } from '../../core/runtime/tally.js';
import { keepUpTask } from '../../core/runtime/upkeep.js';
import type { PartitionPosition } from '../../http/options.js';
import type { Control } from '../control.js';
import { toOffsets } from '../position.js';
import { startsOf } from './inputs.js';
import { idleReadMs, type Job, type Seat, samePartition, UPKEEP_MS, type Workplace } from './job.js';
import { Lookout } from './lookout.js';

/** A task with a backlog commits this often at least, and so can be stopped. */
const SLICE_MS = 1000;

/** Runs a task on a shared backend, as a function does. The group only divides the work: the head is the truth. */
export class SharedJob implements Job {
  private readonly lookout: Lookout;
  private snapshot: Snapshot | undefined;

  constructor(
    private readonly place: Workplace,
    private readonly seat: Seat,
    private readonly control: Control,
    private readonly runners: Runners,
  ) {
    this.lookout = new Lookout(place, seat, control, idleReadMs(place));
  }

  async run(ready: () => void): Promise<void> {
    const { place, control, runners } = this;
    const { task, partition } = this.seat;
    try {
      let { snapshot, keepsTime } = await this.open();
      this.snapshot = snapshot;
      ready();
      // Each tick reads the head, so it comes no oftener than a slice.
      const upkeepEvery = keepsTime ? Math.max(place.runtime.poll, SLICE_MS) : UPKEEP_MS;
      let upkeepAt = performance.now() + upkeepEvery;
      await this.report(snapshot);
      while (!control.stopping) {
        const began = performance.now();
        if (place.paused()) await control.wait();
        else if (began >= upkeepAt) {
          const tally = emptyTally();
          await keepUpTask(runners, task, partition, invocationOf(place), tally);
          place.meter.committed(began, tally);
          upkeepAt = performance.now() + upkeepEvery;
        } else if (this.lookout.seesMore(snapshot)) this.snapshot = snapshot = await this.advance(began);
        else await control.wait(upkeepAt - began);
        control.progress();
      }
    } finally {
      await runners.release(task, partition);
    }
  }

  positions(): PartitionPosition[] {
    return this.snapshot ? this.lookout.positions(this.snapshot) : [];
  }

  /** Sends what the last owner left unsent, and commits where new inputs start. */
  private async open(): Promise<{ snapshot: Snapshot; keepsTime: boolean }> {
    const { place, seat } = this;
    const runner = this.runners.of(seat.task, seat.partition);
    const turn = await runner.take(invocationOf(place), emptyTally(), async (turn) => {
      for (const queue of runsHeadless(place.plan, seat.task) ? turn.task.inputs : []) {
        // Functions keep no head for such a task, so only their mapping knows how far they have come.
        const [reached] = await place.log.groupOffsets(mappingGroup(place.plan.app, queue.topic), [queue]);
        await queue.push([], reached?.offset);
      }
      const known = turn.task.inputs.flatMap(({ position }) => position ?? []);
      const starts = await startsOf(place, seat, known);
      for (const queue of turn.task.inputs) {
        await queue.push([], starts.find((start) => samePartition(start, queue))?.offset);
      }
      return turn;
    });
    return { snapshot: turn.snapshot, keepsTime: turn.task.keepsTime };
  }

  private async advance(began: number): Promise<Snapshot> {
    const { place, control, runners, seat } = this;
    const { commitInterval } = place.runtime;
    const until = began + Math.max(commitInterval, SLICE_MS);
    const invocation = invocationOf(place, () => !control.stopping && performance.now() < until);
    const tally = emptyTally();
    runners.beginBatch();
    const { finished, snapshot } = await runners.advance(seat.task, seat.partition, 'log', invocation, tally);
    place.meter.committed(began, tally);
    this.snapshot = snapshot;
    await this.report(snapshot);
    // Every commit is paid for, so a trickle is gathered.
    if (finished) await control.sleep(began + commitInterval - performance.now());
    return snapshot;
  }

  /** Lets Kafka's tools show the lag. A rebalance may refuse the offsets, and the next ones make up for it. */
  private async report({ head }: Snapshot): Promise<void> {
    const { plan, commitOffsets } = this.place;
    const inputs = (head?.position.inputs ?? []).filter(({ topic }) => plan.readers.has(topic));
    if (inputs.length === 0) return;
    const checkpoint = { position: { ...START, inputs }, fingerprint: '', token: undefined, shared: true };
    await commitOffsets(toOffsets(checkpoint)).catch((error: unknown) => {
      if (!(error instanceof FencedError)) throw error;
    });
  }
}
