import { partitionsOfTask } from '../../core/plan/partitions.js';
import { loggedStores } from '../../core/plan/plan.js';
import type { Assignment } from '../../core/ports/log.js';
import type { Placement } from '../../core/runtime/deployment.js';
import { everyTask } from '../../core/runtime/upkeep.js';
import { assign } from './assignor.js';
import { type Application, decodeMessage, encodeMessage, taskKey } from './protocol.js';

/** The leader's step. Each member gets the whole roster, and its own partitions for Kafka's tools to show. */
export function leadGroup(
  placement: Placement,
  standbyReplicas: number,
  members: readonly { id: string; userData: Uint8Array }[],
): Map<string, Assignment> {
  const { backend, counts } = placement;
  const applications = members.map(({ userData }) => decodeMessage<Application>(userData));
  const tasks = everyTask(placement)
    .filter(([task]) => !task.global)
    .map(([task, partition]) => ({
      key: taskKey(task.name, partition),
      restores: !backend.shared && loggedStores(task).length > 0,
      inputs: partitionsOfTask(task, partition, counts),
    }));
  const { shares, again } = assign(tasks, applications, standbyReplicas);
  const userData = encodeMessage({
    shares,
    again,
    counts: [...counts],
    scattered: [...new Set(applications.flatMap(({ scattered }) => scattered))],
    alarm: applications.some(({ alarm }) => alarm),
  });
  return new Map(
    members.map(({ id }, index) => {
      const own = new Set(shares[index]?.active);
      return [id, { userData, partitions: tasks.flatMap(({ key, inputs }) => (own.has(key) ? inputs : [])) }];
    }),
  );
}
