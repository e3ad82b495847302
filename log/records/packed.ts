import type { Batch, LogRecord, RawRecord } from '../../core/ports/log.js';
import { RecordReader } from './decode.js';
import { BatchWriter, type EncodedBatch } from './encode.js';
import { AT } from './layout.js';

/** The size of a record batch that is sent to a broker, which takes about twice that by default. */
export const BATCH_BYTES = 512 << 10;

/**
 * One partition's records, encoded as they are added. As objects they would outlive several collections while they
 * wait for their commit, and cost more to keep than to make.
 */
export class PackedBatch implements Batch {
  private readonly full: EncodedBatch[] = [];
  private writer: BatchWriter | undefined;
  /** From the first record that cannot be encoded on. The log refuses it when it is sent, as it would any other. */
  private readonly rest: RawRecord[] = [];

  constructor(
    readonly topic: string,
    readonly partition: number,
  ) {}

  add(record: RawRecord): void {
    if (this.rest.length > 0) return void this.rest.push(record);
    try {
      if (this.writer?.add(record)) return;
      const next = new BatchWriter(record, BATCH_BYTES, this.writer ? BATCH_BYTES : 0);
      this.finish();
      this.writer = next;
    } catch {
      this.rest.push(record);
    }
  }

  /** The records as record batches, or undefined where one of them cannot be encoded. */
  get encoded(): readonly EncodedBatch[] | undefined {
    this.finish();
    return this.rest.length > 0 ? undefined : this.full;
  }

  /** Decoded afresh for each caller. */
  get records(): RawRecord[] {
    this.finish();
    const records: LogRecord[] = [];
    for (const { bytes, count, baseTimestamp } of this.full) {
      const batch = { baseOffset: 0, nextOffset: count, count, baseTimestamp, appendTime: undefined };
      new RecordReader(batch, bytes.subarray(AT.records)).read(0, Number.POSITIVE_INFINITY, records);
    }
    return [...records.map(({ offset: _, ...record }) => record), ...this.rest];
  }

  private finish(): void {
    if (this.writer) this.full.push(this.writer.finish());
    this.writer = undefined;
  }
}

/** Whether a batch has records, without decoding them. A packed one is made for its first. */
export function hasRecords(batch: Batch): boolean {
  return batch instanceof PackedBatch || batch.records.length > 0;
}
