import type { Group } from '../harness/group.js';
import type { Results } from '../harness/results.js';
import { figure, table, withSpread } from '../harness/tables.js';
import { inProcessRun } from './in-process.js';

const LEVELS = ['off', 'info'] as const;
const ROW = 'count, few keys';

const overhead = (results: Results, row: string): number => 100 * (1 - results.ratio(row, 'perSecond', 'info', 'off'));

/** What metrics cost, where no I/O hides it. A few per cent take more rounds to see. */
export const metrics: Group = {
  name: 'metrics',
  async run(bench) {
    const { keys = 'few', rounds } = bench.options;
    for (const { row, dataset } of bench.datasets(['count']).filter(({ row }) => row.includes(keys))) {
      const turns = LEVELS.map((level) => ({
        peer: level,
        rounds: 2 * rounds,
        measure: () => inProcessRun({ peer: 'millrace', dataset, config: { metrics: { level } } }),
      }));
      await bench.inTurns(row, turns);
    }
  },
  report: (results) =>
    table(
      ['workload', '`off`, records/s', '`info`, records/s', 'lost, %'],
      results.rows.map((row) => [
        row,
        ...LEVELS.map((level) => withSpread(results.of(row, level), 'perSecond')),
        figure(overhead(results, row)),
      ]),
    ),
  targets: (results) => [
    { measure: 'throughput lost to metrics at `info`, %', value: overhead(results, ROW), bound: ['under', 3] },
  ],
};
