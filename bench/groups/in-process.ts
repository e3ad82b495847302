import { figuresOf, program } from '../harness/child.js';
import type { Group } from '../harness/group.js';
import { figure, table, withSpread } from '../harness/tables.js';
import type { InProcessJob } from '../programs/in-process.js';
import type { Figures } from '../programs/protocol.js';

/** The most that Lambda puts in an event. */
const BATCH = 10_000;

export function inProcessRun(job: Omit<InProcessJob, 'batch'>, profile?: string): Promise<Figures> {
  return figuresOf(program('in-process', { ...job, batch: BATCH }, { profile }));
}

/** `consume` on the memory backend, against a loop that decodes the same events. */
export const inProcess: Group = {
  name: 'in-process',
  async run(bench) {
    for (const { row, dataset } of bench.datasets(['count'])) {
      const turns = (['millrace', 'loop'] as const).map((peer) => ({
        peer,
        measure: (profile?: string) => inProcessRun({ peer, dataset }, profile),
      }));
      await bench.inTurns(row, turns);
    }
  },
  report: (results) =>
    table(
      ['workload', '`consume`, records/s', 'per CPU-second', 'loop, records/s', 'per CPU-second', 'ratio'],
      results.rows.map((row) => [
        row,
        ...['millrace', 'loop'].flatMap((peer) => [
          withSpread(results.of(row, peer), 'perSecond'),
          figure(results.of(row, peer).median('perCpuSecond')),
        ]),
        figure(results.ratio(row, 'perSecond', 'millrace', 'loop')),
      ]),
    ),
  targets: (results) =>
    ['few', 'many'].map((keys) => ({
      measure: `\`consume\` on the memory backend over a hand-written loop, ${keys} keys`,
      value: results.ratio(`count, ${keys} keys`, 'perSecond', 'millrace', 'loop'),
      bound: ['at least', 0.6],
    })),
};
