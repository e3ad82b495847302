import type { HostMetadata } from '../../options.js';

const SPAN_MS = 30_000;

/** What is known of one partition. */
export interface Progress {
  readonly topic: string;
  readonly partition: number;
  readonly host: string;
  readonly offset?: number | undefined;
  readonly time?: number | undefined;
  readonly lag?: number | undefined;
  readonly rate?: number | undefined;
}

const samples = new Map<string, { at: number; offset: number }[]>();

/** Takes in the latest metadata, and works out rates from the positions that came before. */
export function progressOf(hosts: readonly HostMetadata[], now: number): Progress[] {
  const all = hosts.flatMap(({ host, partitions, positions = [] }) => {
    const known = new Map(positions.map((each) => [`${each.topic}-${each.partition}`, each]));
    return partitions.map((name): Progress => {
      const position = known.get(name);
      if (position) return { ...position, host, rate: rateOf(`${host} ${name}`, position.offset, now) };
      const dash = name.lastIndexOf('-');
      return { topic: name.slice(0, dash), partition: Number(name.slice(dash + 1)), host };
    });
  });
  return all.sort((a, b) => a.topic.localeCompare(b.topic) || a.partition - b.partition);
}

function rateOf(name: string, offset: number, now: number): number | undefined {
  // An offset that has fallen is a reset, and what came before it says nothing of the rate.
  const kept = (samples.get(name) ?? []).filter((each) => now - each.at <= SPAN_MS && each.offset <= offset);
  samples.set(name, [...kept, { at: now, offset }]);
  const [first] = kept;
  return first && now > first.at ? ((offset - first.offset) * 1000) / (now - first.at) : undefined;
}

/** Undefined where no partition has the figure, so that what is unknown never shows as 0. */
export function total(partitions: readonly Progress[], field: 'offset' | 'lag' | 'rate'): number | undefined {
  const known = partitions.flatMap((each) => each[field] ?? []);
  return known.length > 0 ? known.reduce((sum, each) => sum + each) : undefined;
}
