import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { LogRecord } from '../../core/ports/log.js';
import { COMPRESSIONS, loadCodec } from '../../log/kafka/codecs/index.js';
import { unpack } from '../../log/kafka/read/unpack.js';
import { crc32c } from '../../log/records/crc32c.js';
import { batchAt, DamagedBatchError, type RecordBatch, RecordReader } from '../../log/records/decode.js';
import { encodeBatch, seal } from '../../log/records/encode.js';
import { PackedBatch } from '../../log/records/packed.js';
import { bytes, numbers, record, records, values } from './fixtures.js';

const SEEDED = { seed: 20_260_101, numRuns: 100 };
const field = fc.option(fc.uint8Array({ maxLength: 200, size: 'max' }));
const header = fc.record({ key: fc.string({ unit: 'binary' }), value: field });
const anyRecord = fc.record(
  { key: field, value: field, timestamp: fc.maxSafeNat(), headers: fc.array(header, { minLength: 1, maxLength: 3 }) },
  { requiredKeys: ['key', 'value', 'timestamp'] },
);

test('the checksum is CRC-32C', () => {
  expect(crc32c(bytes('123456789'))).toBe(0xe3069283);
});

test('any records come back from batches of any size', () => {
  const property = fc.property(fc.array(anyRecord, { minLength: 1 }), fc.nat(2000), (written, maxBytes) => {
    const read: LogRecord[] = [];
    while (read.length < written.length) {
      const { bytes, count } = encodeBatch(written, read.length, maxBytes);
      expect(count === 1 || bytes.length <= maxBytes).toBe(true);
      const batch = batchAt(seal(bytes), 0) as RecordBatch;
      new RecordReader({ ...batch, baseOffset: read.length }, batch.body).read(0, Infinity, read);
    }
    expect(read).toEqual(written.map((record, offset) => ({ ...record, offset })));
  });
  fc.assert(property, SEEDED);
});

test('a packed batch gives back its records, however many record batches they fill', () => {
  const large = anyRecord.map((each) => ({ ...each, value: new Uint8Array(200_000).fill(7) }));
  const property = fc.property(fc.array(fc.oneof(anyRecord, large), { minLength: 1 }), (written) => {
    const packed = new PackedBatch('topic', 0);
    for (const each of written) packed.add(each);
    expect(packed.encoded?.reduce((sum, { count }) => sum + count, 0)).toBe(written.length);
    expect(isDeepStrictEqual(packed.records, structuredClone(written))).toBe(true);
  });
  fc.assert(property, { ...SEEDED, numRuns: 30 });
});

test('a packed batch keeps a record that cannot be encoded in its place, for the log to refuse', () => {
  const written = [record('a'), record('b', 0.5), record('c')];
  const packed = new PackedBatch('topic', 0);
  for (const each of written) packed.add(each);
  expect(packed.encoded).toBeUndefined();
  expect(packed.records).toEqual(written);
});

test.each([0, 1, 250, 251, 600, 601, 849])('a fetch decoded in slices gives each record from %i once', async (from) => {
  const batchFrom = (offset: number, length: number) => {
    const { bytes } = encodeBatch(records(...numbers(length, offset)), 0, 1 << 20);
    new DataView(bytes.buffer).setBigInt64(0, BigInt(offset));
    return seal(bytes);
  };
  const batches = Buffer.concat([...(from < 600 ? [batchFrom(0, 600)] : []), batchFrom(600, 250)]);
  const page = await unpack({ batches, aborted: [] }, from, { maxRecords: Infinity, decodeFirst: 1 });
  const slices = page.later.map((decode) => decode());
  expect(page.records).toHaveLength(1);
  expect(slices.every(({ length }) => length <= 250)).toBe(true);
  expect(values([...page.records, ...slices.flat()])).toEqual(numbers(850 - from, from));
  expect(page.nextOffset).toBe(850);
});

test('a batch that is cut short is not there yet, and a changed one is damaged', () => {
  const batch = seal(encodeBatch(records('a', 'b'), 0, 1000).bytes);
  for (let end = 0; end < batch.length; end++) expect(batchAt(batch.subarray(0, end), 0)).toBeUndefined();
  for (let at = 16; at < batch.length; at++) {
    expect(() => batchAt(batch.with(at, batch[at] ^ 4), 0)).toThrow(DamagedBatchError);
  }
});

test.each(COMPRESSIONS.slice(1))('%s gives back any bytes, and refuses what it did not pack', async (name) => {
  const codec = await loadCodec(COMPRESSIONS.indexOf(name));
  const run = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 600, size: 'max' }), fc.nat(80));
  const property = fc.asyncProperty(fc.array(run), async (runs) => {
    const source = Buffer.concat([bytes('x'), ...runs.flatMap(([part, times]) => Array(times).fill(part))]);
    expect(source.equals(await codec.decompress(await codec.compress(source)))).toBe(true);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 30 });
  const large = Buffer.alloc(3 << 20, 'millrace');
  const packed = await codec.compress(large);
  expect(packed.length).toBeLessThan(large.length / 10);
  expect(large.equals(await codec.decompress(packed))).toBe(true);
  await expect(async () => codec.decompress(bytes('not packed at all'))).rejects.toThrow();
});
