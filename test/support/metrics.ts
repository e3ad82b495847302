import type { Metric } from 'millrace';

/** The values of a group's metrics that have these tags, by name. */
export function figures(metrics: readonly Metric[], group: string, tags: Record<string, string> = {}) {
  const fitting = metrics.filter(
    (each) => each.group === group && Object.entries(tags).every(([name, value]) => each.tags[name] === value),
  );
  return Object.fromEntries(fitting.map(({ name, value }) => [name, value]));
}
