import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import type { Log, LogRecord, RawRecord, TopicOptions } from '../../core/ports/log.js';

/** Opens a log for one test. Logs that one test opens share their data. */
export type OpenLog = () => Log;

export const unique = (prefix: string) => `${prefix}-${randomUUID().slice(0, 8)}`;
export const bytes = (text: string) => new TextEncoder().encode(text);
export const text = (data: Uint8Array | null) => (data === null ? null : new TextDecoder().decode(data));
export const record = (value: string, timestamp = 1): RawRecord => ({
  key: bytes('k'),
  value: bytes(value),
  timestamp,
});
export const records = (...values: string[]) => values.map((value) => record(value));
export const values = (read: readonly RawRecord[]) => read.map(({ value }) => text(value));
export const numbers = (length: number, from = 0) => Array.from({ length }, (_, i) => `${from + i}`);
export const eventually = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 90_000, interval: 10 });

export function closedAfterTest(log: Log): Log {
  onTestFinished(() => log.close());
  return log;
}

export function temporaryFolder(): string {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-log-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export async function newTopic(log: Log, partitions = 1, config?: TopicOptions['config']): Promise<string> {
  const topic = unique('log');
  await log.createTopic(topic, { partitions, config });
  return topic;
}

/** Every committed record of a partition, once its open transactions have ended. */
export async function readAll(log: Log, topic: string, partition = 0): Promise<LogRecord[]> {
  const { endOffset } = await log.offsets(topic, partition);
  let all: LogRecord[] = [];
  for (let offset = 0; offset < endOffset; ) {
    const read = await log.read(topic, partition, offset, { waitMs: 20 });
    all = all.concat(read.records);
    offset = read.nextOffset;
  }
  return all;
}
