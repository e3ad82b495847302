// Builds a recipe with Millrace's DSL. Its twin is java/Recipe.java.
import { type KStream, type KTable, StreamsBuilder, serdes, type Topology, type Windowed } from 'millrace';
import { aggregation } from './aggregations.js';
import { KEYS, keyFor, passes, pick, result, show, text } from './functions.js';
import { addProcessor, wired } from './processors.js';
import type { Step } from './recipe.js';

export type Stream = KStream<unknown, unknown>;
export type Table = KTable<unknown, unknown>;
type Named = Map<string, unknown>;

const TEXT = { key: serdes.string, value: serdes.string };
const some = (value: unknown) => KEYS.slice(0, pick(value, 4));
const stored = ({ name, history }: Step) => ({ name, ...(history !== undefined && { versioned: { history } }) });

const isTable = (subject: unknown): subject is Table => 'toStream' in (subject as object);

export function build(steps: Step[]): Topology {
  if (steps[0]?.op === 'wired') return wired(steps[0]);
  const builder = new StreamsBuilder(TEXT);
  const named: Named = new Map();
  steps.reduce((current: unknown, step) => {
    switch (step.op) {
      case 'stream':
        return source(builder, step);
      case 'table':
        return builder.table(step.arg, stored(step));
      case 'global':
        return builder.globalTable(step.arg, stored(step));
      case 'as':
        return named.set(step.arg, current).get(step.arg);
      case 'from':
        return named.get(step.arg);
      case 'count':
      case 'reduce':
      case 'aggregate':
        return aggregation(current as Stream | Table, step, named.get(step.with ?? '') as Stream | undefined);
      default:
        return isTable(current) ? onTable(current, step, named) : onStream(current as Stream, step, named);
    }
  }, undefined);
  return builder.build();
}

function source(builder: StreamsBuilder<string, string>, { arg, extractor }: Step) {
  if (!extractor) return builder.stream(arg.split(','));
  return builder.stream(arg, {
    timestamp: ({ timestamp, value }, partitionTime) => Math.max(partitionTime - 3, timestamp - pick(value, 8)),
  });
}

function onStream(stream: Stream, step: Step, named: Named): unknown {
  const other = named.get(step.arg) as Stream;
  const joiner = (left: unknown, right: unknown, key: unknown) => result(step, `${show(key)}:${left}&${right}`);
  const { before, after, grace } = step;
  // One options object serves all three kinds of join, which the types rightly tell apart.
  const joining = { before, after, grace, lookupKey: step.foreign && ((_: unknown, v: unknown) => keyFor(v)) } as never;
  const steps: Record<string, () => unknown> = {
    filter: () => stream.filter(passes),
    filterNot: () => stream.filterNot(passes),
    nonNull: () => stream.nonNull(),
    keyed: () => stream.filter((key) => key !== null),
    map: () => stream.map((key, value) => [keyFor(value), show(key) + value]),
    mapValues: () => stream.mapValues((value, key) => result(step, show(key) + value)),
    selectKey: () => stream.selectKey((_, value) => keyFor(value)),
    unwindow: () => stream.selectKey((key) => (key as Windowed<string>).key),
    flatMap: () => stream.flatMap((_, value) => some(value).map((key) => [key, key + value] as const)),
    flatMapValues: () => stream.flatMapValues((value) => some(value).map((key) => key + value)),
    peek: () => stream.peek(show),
    merge: () => stream.merge(other),
    repartition: () => stream.repartition(),
    toTable: () => stream.toTable(stored(step)),
    split() {
      const split = stream
        .split()
        .branch('first', passes)
        .branch('second', (_, value) => pick(value, 2) === 0);
      const branches = step.rest ? split.defaultBranch('rest') : split.noDefaultBranch();
      for (const [name, branch] of Object.entries(branches)) named.set(`by-${name}`, branch);
    },
    process: () => addProcessor(stream as never, step),
    join: () => stream.join(other, joiner, joining),
    leftJoin: () => stream.leftJoin(other, joiner, joining),
    outerJoin: () => stream.outerJoin(other, joiner, joining),
    route: () => stream.to((_, value, { timestamp }) => (pick(`${value}${timestamp}`, 2) === 0 ? 'out' : 'other')),
    to() {
      stream.map((key, value) => [text(key), text(value)]).to(step.arg);
      return stream;
    },
  };
  return (steps[step.op] as () => unknown)();
}

function onTable(table: Table, step: Step, named: Named): unknown {
  const other = named.get(step.arg) as Table;
  const joiner = (left: unknown, right: unknown) => result(step, `${left}&${right}`);
  const joining = { ...stored(step), ...(step.foreign && { foreignKey: keyFor }) };
  const steps: Record<string, () => unknown> = {
    filter: () => table.filter(passes, stored(step)),
    filterNot: () => table.filterNot(passes, stored(step)),
    mapValues: () => table.mapValues((value, key) => result(step, show(key) + value), stored(step)),
    toStream: () => table.toStream(),
    suppress: () => table.suppress({ until: step.limit ?? ('windowCloses' as never), maxRecords: step.records }),
    join: () => table.join(other, joiner, joining),
    leftJoin: () => table.leftJoin(other, joiner, joining),
    outerJoin: () => table.outerJoin(other, joiner, joining),
    to() {
      onStream(table.toStream(), step, named);
      return table;
    },
  };
  return (steps[step.op] as () => unknown)();
}
