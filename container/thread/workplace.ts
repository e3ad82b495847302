import { loggedStores } from '../../core/plan/plan.js';
import type { StateReader } from '../../core/ports/backend.js';
import { type Deployment, placementOf } from '../../core/runtime/deployment.js';
import type { StoreSpec } from '../../core/state/spec.js';
import { taskKey } from '../group/protocol.js';
import { readerThrough } from '../queries/requests.js';
import type { Workplace } from '../tasks/job.js';
import type { Steering, ThreadHost, ThreadSpec } from './contract.js';
import { ThreadMeter } from './meter.js';
import type { Slot } from './slot.js';

/** What a thread reads at once, over all of its partitions. Less saves memory, and leaves it waiting for the broker. */
const READ_BYTES = 4 * 1024 * 1024;
const LEAST_PAGE_BYTES = 64 * 1024;

interface Lender extends Pick<Workplace, 'commitOffsets' | 'announceScattered'> {
  steering(): Steering;
  slots(): readonly Slot[];
}

/** Divides a thread's memory among its tasks, and leads them to the instance's global tables. */
export function workplaceOf(deployment: Deployment, spec: ThreadSpec, host: ThreadHost, thread: Lender): Workplace {
  const { plan } = deployment;
  const { settings, counts, name } = spec;
  const meter = new ThreadMeter(deployment, name);
  const count = (each: (slot: Slot) => number): number =>
    thread.slots().reduce((sum, slot) => sum + each(slot), 0) || 1;
  /** The global stores that have been read since input last came. */
  const asked = new Set<StoreSpec>();
  const globalReader = (store: StoreSpec): StateReader => {
    const task = taskKey(plan.stores.get(store.name)?.task.name ?? '', 0);
    return readerThrough((request) => {
      const newInput = !asked.has(store);
      asked.add(store);
      return host.readGlobal(request, newInput);
    }, task);
  };
  return {
    ...placementOf({ ...deployment, metrics: meter.metrics }, counts),
    runtime: settings,
    meter,
    globals: { reader: globalReader },
    noteInput: () => asked.clear(),
    paused: () => thread.steering().paused,
    cacheBytes() {
      const tasks = count(({ role, seat }) => Number(role === 'active' && seat.task.stores.length > 0));
      return plan.settings.cacheMaxBytes / thread.steering().threads / tasks;
    },
    pageBytes() {
      const reads = count(({ role, seat }) => (role === 'active' ? seat.task.inputs : loggedStores(seat.task)).length);
      return Math.min(settings.maxPartitionFetchBytes, Math.max(LEAST_PAGE_BYTES, Math.floor(READ_BYTES / reads)));
    },
    commitOffsets: thread.commitOffsets,
    announceScattered: thread.announceScattered,
    onRestore: (event) => host.restored(event),
  };
}
