import type { Database } from './binding.js';

/** Those that Kafka Streams reports, less the block cache's, since there is none. */
const PROPERTIES = [
  'background-errors',
  'compaction-pending',
  'cur-size-active-mem-table',
  'cur-size-all-mem-tables',
  'estimate-num-keys',
  'estimate-pending-compaction-bytes',
  'estimate-table-readers-mem',
  'live-sst-files-size',
  'mem-table-flush-pending',
  'num-deletes-active-mem-table',
  'num-deletes-imm-mem-tables',
  'num-entries-active-mem-table',
  'num-entries-imm-mem-tables',
  'num-immutable-mem-table',
  'num-live-versions',
  'num-running-compactions',
  'num-running-flushes',
  'size-all-mem-tables',
  'total-sst-files-size',
];

/** RocksDB's properties and, where they are kept, its statistics' counters. Names lose their leading `rocksdb.`. */
export async function readProperties(database: Database): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const name of PROPERTIES) {
    const value = await database.getProperty(`rocksdb.${name}`);
    if (value !== undefined) figures[name] = Number(value);
  }
  const statistics = (await database.getProperty('rocksdb.options-statistics')) ?? '';
  for (const [, name, count] of statistics.matchAll(/^rocksdb\.(\S+) COUNT : (\d+)$/gm)) {
    figures[name as string] = Number(count);
  }
  return figures;
}
