import type { Assignment, GroupOptions, Log } from '../../core/ports/log.js';
import { bytes, eventually, text } from './fixtures.js';

/** Joins a group whose leader deals out two partitions by name, and tells each member who is there. */
export function join(log: Log, group: string, topic: string, name: string, overrides: Partial<GroupOptions> = {}) {
  const seen = { joins: [] as boolean[], assignments: [] as Assignment[], errors: [] as unknown[] };
  const member = log.joinGroup({
    group,
    clientId: name,
    topics: [topic],
    sessionTimeoutMs: 30_000,
    heartbeatIntervalMs: 30,
    rebalanceTimeoutMs: 60_000,
    async assign(members) {
      const named = members.map(({ id, userData }) => ({ id, name: `${text(userData)}` }));
      named.sort((a, b) => a.name.localeCompare(b.name));
      const userData = bytes(named.map((one) => one.name).join());
      const share = (i: number) =>
        [0, 1].filter((p) => p % named.length === i).map((partition) => ({ topic, partition }));
      return new Map(named.map(({ id }, i) => [id, { partitions: share(i), userData }]));
    },
    async onAssigned(assignment) {
      seen.assignments.push(assignment);
    },
    onError: (error) => seen.errors.push(error),
    ...overrides,
    async onJoin(lost) {
      seen.joins.push(lost);
      await overrides.onJoin?.(lost);
      return bytes(name);
    },
  });
  /** Waits until the last assignment names these members, and gives its partitions. */
  const among = (names: string) =>
    eventually(() => {
      const last = seen.assignments.at(-1);
      if (!last || text(last.userData) !== names) throw new Error(`${name} is not among ${names}: ${seen.errors}`);
      return last.partitions.map(({ partition }) => partition);
    });
  return { member, among, ...seen };
}
