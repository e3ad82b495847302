import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { memoryOf } from '../harness/machine.js';

/** What a run measured, by name. */
export type Figures = Record<string, number>;

/** The job that the harness gave this process. */
export const readJob = <Job>(): Job => JSON.parse(process.argv[2] ?? '');

/** `resourceUsage().maxRSS` would not do: it starts from the memory of the harness, which has launched this process. */
export const ownPeakMb = (): number => memoryOf(process.pid).peakMb;

/** Hands the figures to the harness, and ends the process. */
export function finish(figures: Figures): void {
  const peakMb = ownPeakMb();
  process.stdout.write(`${JSON.stringify({ peakMb, ...figures })}\n`, () => process.exit(0));
}

/** Adds up the time and the CPU time of some calls, and leaves out what happens between them. */
export class Stopwatch {
  seconds = 0;
  cpuSeconds = 0;

  async time<T>(work: () => T | Promise<T>): Promise<T> {
    const cpu = process.cpuUsage();
    const started = performance.now();
    const result = await work();
    this.seconds += (performance.now() - started) / 1000;
    const { user, system } = process.cpuUsage(cpu);
    this.cpuSeconds += (user + system) / 1e6;
    return result;
  }

  rates(records: number): Figures {
    return { records, perSecond: records / this.seconds, perCpuSecond: records / this.cpuSeconds };
  }
}

/** Runs some work, under the CPU profiler where the harness has named a file for it. */
export async function profiled<T>(work: () => Promise<T>): Promise<T> {
  const file = process.env.BENCH_PROFILE;
  if (!file) return work();
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
  const result = await work();
  writeFileSync(file, JSON.stringify((await session.post('Profiler.stop')).profile));
  return result;
}
