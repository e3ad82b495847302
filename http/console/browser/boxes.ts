import type { ServedTopology } from '../../topology.js';

/** A topic or a step in the graph. */
export interface Box {
  readonly name: string;
  readonly kind: 'topic' | 'step';
  /** A topic's role. */
  readonly role?: string;
  readonly stores: readonly string[];
  /** The topics whose records pass through it, or that it is. */
  readonly topics: readonly string[];
}

export interface Wire {
  readonly from: Box;
  readonly to: Box;
  /** Whether it is a read of a global store, where no record flows. */
  readonly lookup?: boolean;
}

/** A source or a sink is drawn as its topic, so that sub-topologies meet at the topics between them. */
export function boxesOf({ subTopologies, topics }: ServedTopology): { boxes: Box[]; wires: Wire[] } {
  const topicBoxes = new Map<string, Box>();
  for (const { name, role } of topics) {
    if (!topicBoxes.has(name)) topicBoxes.set(name, { name, kind: 'topic', role, stores: [], topics: [name] });
  }
  const nodes = subTopologies.flatMap((sub) => sub.nodes);
  const upstream = (name: string): readonly string[] => {
    const seen = new Set([name]);
    for (const each of seen) for (const parent of nodes.find((n) => n.name === each)?.parents ?? []) seen.add(parent);
    return nodes.filter((node) => node.kind === 'source' && seen.has(node.name)).flatMap((node) => node.topics);
  };
  const drawn = new Map<string, Box[]>(
    nodes.map(({ name, topics: ends, stores }) => [
      name,
      ends.length > 0
        ? ends.flatMap((topic) => topicBoxes.get(topic) ?? [])
        : [{ name, kind: 'step', stores, topics: upstream(name) }],
    ]),
  );
  const link = (a: string, b: string, lookup: boolean): Wire[] =>
    (drawn.get(a) ?? []).flatMap((from) => (drawn.get(b) ?? []).map((to) => ({ from, to, lookup })));
  const wires = nodes.flatMap((node) => node.children.flatMap((child) => link(node.name, child, false)));
  const lookups = nodes.flatMap((node) => node.looksUp.flatMap((step) => link(step, node.name, true)));
  return { boxes: [...new Set([...drawn.values()].flat())], wires: [...wires, ...lookups] };
}
