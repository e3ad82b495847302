import { promisify } from 'node:util';
import { gunzipSync, gzip as pack } from 'node:zlib';
import { type Codec, MAX_UNPACKED_BYTES } from './codec.js';

/** Packing is slow enough to be worth another thread. Unpacking small batches is not. */
export const gzip: Codec = {
  compress: promisify(pack),
  decompress: (bytes) => gunzipSync(bytes, { maxOutputLength: MAX_UNPACKED_BYTES }),
};
