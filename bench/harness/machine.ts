import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';

/** Linux reports CPU time in hundredths of a second on every architecture. */
const TICKS = 100;

const sum = (fields: readonly string[]): number => fields.reduce((total, field) => total + Number(field), 0);

function statOf(pid: number): string[] {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

/** The CPU time of a process: all its threads, and the children that have ended. */
export const cpuSecondsOf = (pid: number): number => sum(statOf(pid).slice(11, 15)) / TICKS;

/** A process's resident memory in MB: now, and at its highest. */
export function memoryOf(pid: number): { residentMb: number; peakMb: number } {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const megabytes = (field: string): number => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
  return { residentMb: megabytes('VmRSS'), peakMb: megabytes('VmHWM') };
}

/** The CPU time that the machine has spent on, or lost to, anything but these processes. */
export function cpuSecondsOfOthers(pids: readonly number[]): number {
  const [, user = '', nice = '', system = '', , , , , stolen = ''] = readFileSync('/proc/stat', 'utf8').split(/\s+/);
  return pids.reduce((left, pid) => left - cpuSecondsOf(pid), sum([user, nice, system, stolen]) / TICKS);
}

export function describeMachine(): string {
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${availableParallelism()} cores (${cpus()[0]?.model.trim()}), ${memory} GiB, Linux, Node ${process.versions.node}`;
}
