// The steps count, reduce and aggregate, with their grouping and windows. Its twin is java/Aggregations.java.
import { windows } from 'millrace';
import type { Stream, Table } from './build.js';
import { add, keyFor, result } from './functions.js';
import type { Step } from './recipe.js';

const init = (): unknown => '^';
const reducer = (sign: string) => (aggregate: unknown, value: unknown) => add(aggregate, sign, value);
const merger = (_: unknown, one: unknown, other: unknown): unknown => add(one, '*', other);
const adder =
  (step: Step, sign: string) =>
  (_: unknown, value: unknown, aggregate: unknown): unknown =>
    result(step, add(aggregate, sign, value));

export function aggregation(input: Stream | Table, step: Step, second: Stream | undefined): unknown {
  if ('toStream' in input) return ofTable(input, step);
  const grouped = step.regroup ? input.groupBy((_, value) => keyFor(value)) : input.groupByKey();
  const { name, retention, size, advance = size, difference, gap, grace } = step;
  const options = { name, retention, emit: step.final && ('onWindowClose' as const) };
  const plus = adder(step, '+');
  const both = second && grouped.cogroup(plus).cogroup(second.groupByKey() as never, adder(step, '/'));

  if (gap !== undefined) {
    const sessions = windows.session({ gap, grace });
    if (both) return both.windowedBy(sessions).aggregate(init, merger, options);
    if (step.op === 'aggregate') return grouped.windowedBy(sessions).aggregate(init, plus, merger, options);
    const windowed = grouped.windowedBy(sessions);
    return step.op === 'count' ? windowed.count(options) : windowed.reduce(reducer('+'), options);
  }
  const hopping = size && advance && windows.hopping({ size, advance, grace });
  const kind = difference === undefined ? hopping : windows.sliding({ difference, grace });
  if (both) return kind ? both.windowedBy(kind).aggregate(init, options) : both.aggregate(init, options);
  const subject = kind ? grouped.windowedBy(kind) : grouped;
  if (step.op === 'aggregate') return subject.aggregate(init, plus, options);
  return step.op === 'count' ? subject.count(options) : subject.reduce(reducer('+'), options);
}

function ofTable(table: Table, step: Step): unknown {
  const grouped = table.groupBy((_, value) => [keyFor(value), `${value}`]);
  const options = { name: step.name };
  if (step.op === 'aggregate') return grouped.aggregate(init, adder(step, '+'), adder(step, '-'), options);
  return step.op === 'count' ? grouped.count(options) : grouped.reduce(reducer('+'), reducer('-'), options);
}
