import createCodec from 'kafkajs-snappy';
import type { Codec } from './codec.js';

const codec = createCodec();
const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Reads both Java's framing and a bare block, and writes a bare block. */
export const snappy: Codec = {
  compress: (bytes) => codec.compress({ buffer: asBuffer(bytes) }),
  decompress: (bytes) => codec.decompress(asBuffer(bytes)),
};
