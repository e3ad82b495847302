import type { ReadResult } from '../../core/ports/log.js';
import type { Control } from '../control.js';
import { fromOffsets } from '../position.js';
import { offsetsOf } from './inputs.js';
import { idleReadMs, type Job, type Seat, UPKEEP_MS, type Workplace } from './job.js';
import { Replica } from './replica.js';

const FIRST_COMMIT_PAUSE_MS = 200;

/** Keeps a copy of a task's state up with its changelogs. It is ready once it has come to their ends. */
export class StandbyJob implements Job {
  readonly replica: Replica;
  private readonly pages = new Map<string, ReadResult | 'reading' | Error>();

  constructor(
    private readonly place: Workplace,
    private readonly seat: Seat,
    private readonly control: Control,
  ) {
    this.replica = new Replica(place, seat);
  }

  async run(ready: () => void): Promise<void> {
    const { place, seat, control, replica } = this;
    try {
      let checkpoint = fromOffsets(await offsetsOf(place, seat));
      // Until the active task has committed its token, a copy would be taken for one from before a reset.
      while (checkpoint.token === undefined) {
        await control.sleep(FIRST_COMMIT_PAUSE_MS);
        if (control.stopping) return;
        control.progress();
        checkpoint = fromOffsets(await offsetsOf(place, seat));
      }
      await replica.open(checkpoint.token);
      const behind = new Set(replica.codecs.keys());
      for (let floorsAt = performance.now() + UPKEEP_MS; !control.stopping; await control.wait()) {
        if (place.paused()) continue;
        for (const [store, { topic }] of replica.codecs) {
          const page = this.pages.get(store);
          if (page instanceof Error) throw page;
          if (page === 'reading') continue;
          this.read(store, topic, page?.nextOffset ?? replica.changelogs[topic] ?? 0, page ? idleReadMs(place) : 0);
          if (!page) continue;
          const began = performance.now();
          const count = await replica.take(store, page, checkpoint.position);
          place.meter.followed(seat, began, count);
          control.progress();
          if (page.nextOffset >= page.endOffset && behind.delete(store) && behind.size === 0) ready();
        }
        if (performance.now() < floorsAt) continue;
        // The active task's floors let the copy drop expired windows too.
        checkpoint = fromOffsets(await offsetsOf(place, seat));
        floorsAt = performance.now() + UPKEEP_MS;
      }
    } finally {
      await replica.close();
    }
  }

  private read(store: string, topic: string, offset: number, waitMs: number): void {
    const arrive = (page: ReadResult | Error): void => {
      this.pages.set(store, page);
      this.control.wake();
    };
    this.pages.set(store, 'reading');
    this.replica.read(topic, offset, waitMs).then(arrive, arrive);
  }
}
