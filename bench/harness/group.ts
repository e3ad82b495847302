import type { Bench } from './bench.js';
import type { Results } from './results.js';
import type { Target } from './tables.js';

/** Rows that are measured together. */
export interface Group {
  /** On the command line, and in the markers of the docs page. */
  readonly name: string;
  run(bench: Bench): Promise<void>;
  /** Markdown. */
  report(results: Results): string;
  targets(results: Results): Target[];
}
