import type { Results } from './results.js';

/** A run counts as disturbed when other processes used more cores than this. */
const QUIET_LOAD = 0.2;

/** Three significant digits, or a dash for what was not measured. */
export function figure(value: number): string {
  return Number.isFinite(value) ? value.toLocaleString('en-US', { maximumSignificantDigits: 3 }) : '–';
}

export const whole = (value: number): string => (Number.isFinite(value) ? value.toLocaleString('en-US') : '–');

/** A median, with half the distance from the lowest run to the highest. */
export function withSpread(results: Results, name: string): string {
  const values = results.values(name);
  if (values.length === 0) return results.samples.length > 0 ? 'failed' : '–';
  const middle = results.median(name);
  if (values.length === 1) return `${figure(middle)} (1 run)`;
  const spread = (Math.max(...values) - Math.min(...values)) / 2 / (middle || 1);
  return `${figure(middle)} ±${Math.round(100 * spread)}%`;
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`;
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

/** What a reader must know before trusting a table: its rounds, failures and disturbed runs. */
export function conditionsOf(results: Results): string {
  const { samples } = results;
  const rounds = new Map(samples.map(({ row, peer }) => [peer, results.of(row, peer).samples.length]));
  const lines = [`Rounds: ${[...rounds].map(([peer, count]) => `${peer} ${count}`).join(', ')}.`];
  const disturbed = samples.filter(({ otherLoad }) => otherLoad > QUIET_LOAD).length;
  if (disturbed > 0) lines.push(`**Other processes disturbed ${disturbed} of these ${samples.length} runs.**`);
  const failures = samples.flatMap(({ row, peer, error }) => (error ? `Failed: ${peer} on ${row}. ${error}` : []));
  return [...lines, ...new Set(failures)].join('\n');
}

/** A figure that Millrace aims for. */
export interface Target {
  readonly measure: string;
  readonly value: number;
  readonly bound: readonly ['at least' | 'at most' | 'under', number];
}

export function targetTable(targets: readonly Target[]): string {
  const rows = targets.map(({ measure, value, bound: [kind, limit] }) => {
    const met = { 'at least': value >= limit, 'at most': value <= limit, under: value < limit }[kind];
    const verdict = Number.isFinite(value) ? (met ? 'met' : '**missed**') : 'not measured';
    return [measure, `${kind} ${figure(limit)}`, figure(value), verdict];
  });
  return table(['measure', 'target', 'measured', 'result'], rows);
}
