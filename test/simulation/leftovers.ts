import { numberAt } from '../../core/state/keys.js';
import type { StandIn } from './stand-in.js';

/** The kinds of item that housekeeping has yet to remove. */
export function leftovers({ partitions }: StandIn) {
  const kinds = new Set<'deltas' | 'tombstones'>();
  for (const [pk, items] of partitions) {
    const [app, , task, partition, kind] = pk.split('#');
    const sequence = Number(partitions.get(`${app}#head#${task}#${partition}`)?.get('\0')?.seq.N ?? 0);
    for (const [sk, item] of items) {
      // The delta of a swap that has not landed cannot be told from that of one which never will.
      if (kind === 'deltas' && numberAt(sk, 0) !== sequence + 1) kinds.add('deltas');
      if (kind === 'graves' || item.expiresAt) kinds.add('tombstones');
    }
  }
  return kinds;
}
