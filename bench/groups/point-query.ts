import { figuresOf, program } from '../harness/child.js';
import type { Group } from '../harness/group.js';
import { withDynalite } from '../harness/servers.js';
import { figure, table } from '../harness/tables.js';
import type { Figures } from '../programs/protocol.js';

const CASES = {
  cold: 'the first of a function instance',
  warmEntry: 'warm, for a key that has been folded',
  warmTail: 'warm, for a key in the tail',
  afterCommit: 'warm, after a new commit',
};

const measure = (): Promise<Figures> => withDynalite((endpoint) => figuresOf(program('point-query', { endpoint })));

/** The round trips of `GET /stores/totals/{key}` on DynamoDB. They are counted, so one round is enough. */
export const pointQuery: Group = {
  name: 'point-query',
  run: (bench) => bench.inTurns('count', [{ peer: 'millrace', rounds: 1, measure }]),
  report: (results) =>
    table(
      ['query', 'round trips in sequence'],
      Object.entries(CASES).map(([name, text]) => [text, figure(results.median(name))]),
    ),
  targets: (results) => [
    {
      measure: 'round trips of a warm point query',
      value: Math.max(results.median('warmEntry'), results.median('warmTail')),
      bound: ['at most', 2],
    },
  ],
};
